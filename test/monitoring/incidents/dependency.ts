import { NotFoundException } from '@nestjs/common';
import { currentSignal } from 'nestjs-timebox';
import type { Tally } from './tally.js';

export type Behaviour = 'answers' | 'is slow' | 'finds nothing' | 'fails' | 'hangs';

/** What a fallback gives in place of the dependency's answer. */
export const SUBSTITUTE = 'substitute';

const SLOW_MS = 2000;

/** Stands for all that one instance depends on, and counts what it is asked. */
export class Dependency {
  /** Requests that have reached their handler. */
  arrivals = 0;

  constructor(
    private readonly tally: Tally,
    private readonly behaviourOf: (method: string) => Behaviour,
  ) {}

  /** One attempt of a method, whose own limit is `limit` ms. */
  async ask(method: string, limit: number): Promise<string> {
    this.tally.add('attempt', { method });
    const behaviour = this.behaviourOf(method);
    if (behaviour === 'finds nothing') throw new NotFoundException();
    if (behaviour === 'fails') throw new Error('The column does not exist.');
    if (behaviour === 'is slow') await new Promise((resolve) => setTimeout(resolve, SLOW_MS));
    if (behaviour === 'hangs') await this.hang(method, limit);
    return 'answer';
  }

  /** One call of a method, as the handler sees it. */
  async watch(method: string, call: () => Promise<string>): Promise<string> {
    const request = currentSignal();
    this.tally.add('call', { method });
    try {
      const result = await call();
      if (result === SUBSTITUTE) this.tally.add('degraded call', { method });
      return result;
    } catch (error) {
      if (request.aborted) this.tally.add("caller's timeout", { method });
      else if (!(error instanceof NotFoundException)) this.tally.add('failed call', { method });
      throw error;
    }
  }

  /** The clock is fake, so the time of the abort tells exactly whether the attempt used up its own limit. */
  private hang(method: string, limit: number): Promise<never> {
    const signal = currentSignal();
    const start = Date.now();
    return new Promise((_, reject) => {
      signal.addEventListener('abort', () => {
        if (Date.now() - start >= limit) this.tally.add('timeout', { method });
        reject(signal.reason as Error);
      });
    });
  }
}
