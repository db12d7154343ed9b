import type { Ending, ObservedCall, Observer } from '../../pipeline/observer.js';
import type { Outcome } from '../../telemetry/stats.js';
import type { CallTree, CallTreeEvent } from './call-tree.js';

/** The nodes that one tree may still keep. */
interface Room {
  left: number;
}

/** What makes a call a monitored one. */
export interface TreeSettings {
  slowerThan: number;
  maxNodes: number;
}

/** Records one call beneath a `@Monitor`, while it runs. It joins its tree when the call starts. */
export class CallNode implements Observer {
  /** Only for a call that reports its tree. */
  private settings: TreeSettings | undefined = undefined;
  /** While it runs. */
  private call: ObservedCall | undefined = undefined;
  private attempts = 1;
  private children: CallNode[] | undefined = undefined;
  private omitted = 0;
  private outcome: Outcome | undefined = undefined;
  private endedAt = Infinity;
  private room: Room;
  /** The nearest node that is kept: this one, or one above. */
  private keeper: CallNode = this;
  // Own time is kept as the calls come and go, so it is right for any overlap and needs no list of them.
  private runningChildren = 0;
  private coveredSince = 0;
  private covered = 0;

  constructor(
    private readonly operation: string,
    private startedAt: number,
    private parent?: CallNode,
  ) {
    this.room = parent?.room ?? { left: 0 };
  }

  /** Makes this a monitored call. It has a tree of its own where no other's has room for it. */
  report(settings: TreeSettings): void {
    this.settings = settings;
    if (!this.parent) this.room.left = settings.maxNodes - 1;
  }

  get hasRunningCalls(): boolean {
    return this.runningChildren > 0;
  }

  /** Undefined once this call is over: work that it left behind belongs to no tree. */
  beneath(call: ObservedCall): CallNode | undefined {
    return this.outcome ? undefined : new CallNode(call.operation, call.startedAt, this);
  }

  start(call: ObservedCall): void {
    const { parent, settings } = this;
    this.call = call;
    this.startedAt = call.startedAt;
    if (parent?.take(this) !== false) return;
    if (settings) this.room = { left: settings.maxNodes - 1 };
    else {
      this.keeper = parent.keeper;
      this.keeper.omitted += this.children?.splice(0).length ?? 0;
    }
  }

  answered(ending: Ending, call: ObservedCall): void {
    this.end(ending, call);
  }

  end({ outcome, attempts, time, wasIdle }: Ending, call: ObservedCall): void {
    if (this.outcome) return;
    const { settings, parent } = this;
    this.outcome = outcome;
    this.attempts = attempts;
    this.endedAt = time;
    // A node outlives its call in the tree above, and in the calls that it left running. It must keep neither
    // the arguments nor the nodes above it, or a method that starts its own next run would keep every run.
    this.call = this.parent = undefined;
    this.keeper = this;
    parent?.endChild(time);
    if (!settings) return;
    const slow = !wasIdle && time - this.startedAt > settings.slowerThan;
    // The log takes only slow trees, so the others are built only for a listener.
    if (!slow && !call.pipeline.host.hasListeners) return;
    const event: CallTreeEvent = {
      type: 'call-tree',
      operation: this.operation,
      slow,
      tree: this.toTree(time),
    };
    call.emit(event);
  }

  /** Returns whether the tree had room for the child. */
  private take(child: CallNode): boolean {
    if (this.runningChildren++ === 0) this.coveredSince = child.startedAt;
    const hasRoom = this.keeper === this && this.room.left > 0 && !this.outcome;
    if (hasRoom) {
      this.room.left--;
      (this.children ??= []).push(child);
    } else this.keeper.omitted++;
    return hasRoom;
  }

  /** The tree as it stands at `time`, with shares of the time since `origin`. */
  private toTree(time: number, origin = this.startedAt): CallTree {
    const end = Math.min(this.endedAt, time);
    const totalMs = Math.max(end - this.startedAt, 0);
    const covered = this.covered + (this.runningChildren > 0 ? end - this.coveredSince : 0);
    return {
      operation: this.operation,
      startMs: this.startedAt - origin,
      totalMs,
      ownMs: Math.max(totalMs - covered, 0),
      share: time > origin ? totalMs / (time - origin) : 1,
      attempts: this.call?.attempts ?? this.attempts,
      outcome: this.outcome ?? 'running',
      children: this.children?.map((child) => child.toTree(time, origin)) ?? [],
      omitted: this.omitted,
    };
  }

  private endChild(time: number): void {
    if (--this.runningChildren === 0) this.covered += Math.min(time, this.endedAt) - this.coveredSince;
  }
}
