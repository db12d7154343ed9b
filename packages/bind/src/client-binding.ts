import { TimeboxConfigError, labelOf } from '../../core/src/index.js';
import { bindOnce, type Binding, type PoolSettings, type Terms } from '../../sql/src/index.js';
import type { Binder, ClientKind } from './client-kind.js';
import { recognise, type Client } from './clients/kinds.js';
import { OTHER_DRIVER } from './clients/unbindable.js';
import { peek } from './shape.js';

const BOUND = Symbol.for('nestjs-timebox.client.v1');

/** One use of a client's binding. */
export interface Use {
  readonly binding: ClientBinding;
  readonly end: () => void;
}

/** Binds the client unless it is bound. If it cannot be, the binding has a `problem`. */
export function useBinding({ kind, core }: Client, terms: Terms): Use {
  const end = bindOnce(core, BOUND, terms, () => new ClientBinding(kind, core, terms));
  return { binding: peek(core, BOUND) as ClientBinding, end };
}

/** What has been done to one client, and to the pools inside it. */
export class ClientBinding implements Binding, Binder {
  isWaiting = false;
  onNewTerms: (() => void) | undefined = undefined;
  /** Hears of a problem that shows only when the client connects. */
  onProblem: ((problem: string) => void) | undefined = undefined;
  private ownProblem: string | undefined = undefined;
  private readonly undos: (() => void)[] = [];
  private inner: { clients: readonly unknown[]; uses: Use[] } = { clients: [], uses: [] };
  private isUndone = false;

  constructor(
    kind: ClientKind,
    core: object,
    public terms: Terms,
  ) {
    this.attempt(() => kind.bind(core, this));
  }

  get settings(): PoolSettings {
    return this.terms.settings;
  }

  /** Only a user's own call replaces them. */
  set settings(settings: PoolSettings) {
    if (this.terms.settings === settings) return;
    this.terms = { settings, isPermanent: true };
    this.onNewTerms?.();
    if (this.inner.clients.length > 0) this.bindInner(this.inner.clients);
  }

  get problem(): string | undefined {
    return this.ownProblem ?? this.inner.uses.find(({ binding }) => binding.problem)?.binding.problem;
  }

  /** Whether it, or a client inside it, will be bound only when it first connects. */
  get isPending(): boolean {
    return this.isWaiting || this.inner.uses.some(({ binding }) => binding.isPending);
  }

  onUndo(undo: () => void): void {
    this.undos.push(undo);
  }

  bindInner(clients: readonly unknown[]): void {
    if (this.isUndone) return;
    const before = this.inner.uses;
    const uses: Use[] = [];
    this.inner = { clients, uses };
    this.isWaiting = false;
    for (const value of clients) {
      const client = recognise(value);
      if (client) this.attempt(() => uses.push(useBinding(client, this.terms)));
      else this.giveUp(OTHER_DRIVER);
    }
    for (const { end } of before) end();
    for (const { binding } of uses) {
      if (binding.problem) this.onProblem?.(binding.problem);
      else binding.onProblem ??= (problem): void => this.onProblem?.(problem);
    }
  }

  giveUp(problem: string): void {
    this.isWaiting = false;
    if (this.ownProblem === problem) return;
    this.ownProblem = problem;
    this.onProblem?.(problem);
  }

  undo(): void {
    this.isUndone = true;
    for (const undo of this.undos.splice(0).reverse()) undo();
    for (const { end } of this.inner.uses) end();
  }

  /** A version whose insides differ from what we know must fail neither the boot nor a query. */
  private attempt(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.giveUp(problemOf(error));
    }
  }
}

export function problemOf(error: unknown): string {
  return error instanceof TimeboxConfigError
    ? error.message
    : `Binding it failed (${labelOf(error)}). If it takes a pool of pg or mysql2, give it one from bindPool()`;
}
