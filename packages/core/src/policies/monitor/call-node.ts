import type { Call } from '../../pipeline/call.js';
import type { Outcome } from '../../telemetry/stats.js';
import type { CallTree } from './call-tree.js';

/** The nodes that one tree may still keep. */
interface Room {
  left: number;
}

/** Records one call beneath a `@Monitor`, while it runs. */
export class CallNode {
  /** Set on a monitored call. */
  onEnd: ((time: number) => void) | undefined = undefined;
  attempts = 1;
  private readonly operation: string;
  private readonly startedAt: number;
  private children: CallNode[] = [];
  private omitted = 0;
  private outcome: Outcome | undefined = undefined;
  private endedAt = Infinity;
  /** The nearest node that is kept: this one, or one above. */
  private keeper: CallNode = this;
  // Own time is kept as the calls come and go, so it is right for any overlap and needs no list of them.
  private runningChildren = 0;
  private coveredSince = 0;
  private covered = 0;

  constructor(
    call: Call,
    private room: Room,
    private readonly parent?: CallNode,
  ) {
    this.operation = call.pipeline.operation.name;
    this.startedAt = call.startedAt;
  }

  /** Undefined once this call is over: work that it left behind belongs to no tree. */
  beginChild(call: Call): CallNode | undefined {
    if (this.outcome) return undefined;
    const child = new CallNode(call, this.room, this);
    if (this.runningChildren++ === 0) this.coveredSince = call.startedAt;
    if (this.keeper === this && this.room.left > 0) {
      this.room.left--;
      this.children.push(child);
    } else {
      child.keeper = this.keeper;
      this.keeper.omitted++;
    }
    return child;
  }

  /** A monitored call that another's tree had no room for gets a tree of its own. */
  ensureRoom(nodes: number): void {
    if (this.keeper === this) return;
    this.keeper = this;
    this.room = { left: nodes };
  }

  end(outcome: Outcome, time: number): void {
    this.outcome = outcome;
    this.endedAt = time;
    this.parent?.endChild(time);
    this.onEnd?.(time);
    // It holds the call, and so the arguments, and the tree above may live on.
    this.onEnd = undefined;
  }

  /** It was no call after all. What it began belongs to its parent. */
  withdraw(time: number): void {
    const { parent } = this;
    if (!parent) return;
    parent.endChild(time);
    const index = parent.children.lastIndexOf(this);
    if (index < 0) parent.keeper.omitted--;
    else {
      parent.children.splice(index, 1, ...this.children);
      parent.room.left++;
    }
    this.children = [];
  }

  /** The tree as it stands at `time`, with shares of the time since `origin`. */
  toTree(time: number, origin = this.startedAt): CallTree {
    const end = Math.min(this.endedAt, time);
    const totalMs = Math.max(end - this.startedAt, 0);
    const covered = this.covered + (this.runningChildren > 0 ? end - this.coveredSince : 0);
    return {
      operation: this.operation,
      startMs: this.startedAt - origin,
      totalMs,
      ownMs: Math.max(totalMs - covered, 0),
      share: time > origin ? totalMs / (time - origin) : 1,
      attempts: this.attempts,
      outcome: this.outcome ?? 'running',
      children: this.children.map((child) => child.toTree(time, origin)),
      omitted: this.omitted,
    };
  }

  private endChild(time: number): void {
    if (--this.runningChildren === 0) this.covered += Math.min(time, this.endedAt) - this.coveredSince;
  }
}
