import { fields, numberWhere } from '../../options/schema.js';
import type { Call } from '../../pipeline/call.js';
import type { Listener, Policy, Stage } from '../../pipeline/policy.js';
import { duration, type Duration } from '../../options/duration.js';
import { CallNode } from './call-node.js';

/** Options of `@Monitor`. */
export interface MonitorOptions {
  /** A call that takes longer is slow, and its tree is logged. Default: `'1s'`. */
  slowerThan?: Duration;
  /** The calls that a tree keeps, up to 1,000. Later ones are only counted. Default: 100. */
  maxNodes?: number;
}

export interface MonitorSettings {
  slowerThan: number;
  maxNodes: number;
}

class MonitorStage implements Stage {
  constructor(
    private readonly settings: MonitorSettings,
    private readonly inner: Stage,
  ) {}

  run(call: Call, outer: Listener, time: number): void {
    const { slowerThan, maxNodes } = this.settings;
    const node = (call.note.node ??= new CallNode(call, { left: maxNodes - 1 }));
    node.ensureRoom(maxNodes - 1);
    node.onEnd = (end): void => {
      const tree = node.toTree(end);
      call.emit({ type: 'call-tree', operation: tree.operation, slow: tree.totalMs > slowerThan, tree });
    };
    this.inner.run(call, outer, time);
  }
}

export const monitor: Policy<MonitorSettings> = {
  parse: fields<MonitorSettings>({
    slowerThan: duration,
    maxNodes: numberWhere(
      (value) => Number.isInteger(value) && value >= 1 && value <= 1000,
      'a whole number from 1 to 1000',
    ),
  }),
  complete: (merged) => ({ slowerThan: 1000, maxNodes: 100, ...merged }),
  create: (settings, inner) => new MonitorStage(settings, inner),
};
