import { AsyncLocalStorage } from 'node:async_hooks';

/** An application's own store. One serves all runs, since each storage slows every promise on Node 20 and 22. */
const context = new AsyncLocalStorage<string>();

/**
 * What happened in one run of a plan. A step is listed under its call, which is one causal chain, and under each
 * moment, a stretch of synchronous code, in which it happened. How chains interleave otherwise is not kept.
 */
export class Trace {
  readonly lists: Record<string, string[]> = {};
  steps = 0;
  private readonly moments: string[] = [];
  private readonly names = new Map<unknown, string>();

  /** Each step notes the async context that it happened in. */
  log(id: string, what: string): void {
    const step = `${what}, as ${context.getStore()}`;
    this.steps++;
    (this.lists[id] ??= []).push(step);
    for (const moment of this.moments) (this.lists[moment] ??= []).push(`${id}: ${step}`);
  }

  /** Runs `fn` in an async context of this name. */
  as<T>(name: string, fn: () => T): T {
    return context.run(name, fn);
  }

  during<T>(id: string, action: string, fn: () => T): T {
    this.moments.push(`${id}, during ${action}`);
    try {
      return fn();
    } finally {
      this.moments.pop();
    }
  }

  /** Remembers an object, so that `describe` can tell it from any copy. */
  named<T>(name: string, object: T): T {
    this.names.set(object, name);
    return object;
  }

  error(id: string): Error {
    return this.named(`the error of ${id}`, new Error(id));
  }

  nameOf(object: unknown): string {
    return this.names.get(object) ?? (object instanceof Error ? String(object) : 'an unknown object');
  }

  /** A value's identity and its members. */
  describe(value: unknown): string {
    return Object(value) === value
      ? `${this.nameOf(value)} {${Object.keys(value as object).join()}}`
      : String(value);
  }
}
