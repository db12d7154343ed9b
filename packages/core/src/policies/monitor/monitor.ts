import { duration, type Duration } from '../../options/duration.js';
import { fields, numberWhere } from '../../options/schema.js';
import type { Call } from '../../pipeline/call.js';
import type { Policy } from '../policy.js';
import { CallNode } from './call-node.js';
import { formatTree, type CallTree } from './call-tree.js';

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
  /** Beneath another monitored call it is only a part of that one's tree. */
  outermostOnly?: true;
}

/** A call under `@Monitor` has ended. */
export interface CallTreeEvent {
  readonly type: 'call-tree';
  readonly operation: string;
  /** It took longer than `slowerThan`. */
  readonly slow: boolean;
  readonly tree: CallTree;
}

function watch(call: Call, { slowerThan, maxNodes, outermostOnly }: MonitorSettings): void {
  let node = call.observers?.find((observer) => observer instanceof CallNode);
  if (node && outermostOnly) return;
  if (!node) call.observe((node = new CallNode(call.operation, call.startedAt)));
  node.report(maxNodes, (tree, ended) => {
    const event: CallTreeEvent = {
      type: 'call-tree',
      operation: tree.operation,
      slow: tree.totalMs > slowerThan,
      tree,
    };
    ended.emit(event);
  });
}

export const monitor: Policy<MonitorSettings, CallTreeEvent> = {
  parse: fields<Omit<MonitorSettings, 'outermostOnly'>>({
    slowerThan: duration,
    maxNodes: numberWhere(
      (value) => Number.isInteger(value) && value >= 1 && value <= 1000,
      'a whole number from 1 to 1000',
    ),
  }),
  complete: (merged) => ({ slowerThan: 1000, maxNodes: 100, ...merged }),
  create(settings, inner, site) {
    site.watch((call) => watch(call, settings));
    return inner;
  },
  lines: {
    'call-tree': ({ operation, slow, tree }) =>
      slow
        ? { subject: `${operation} call-tree`, text: () => `${operation} was slow:\n${formatTree(tree)}` }
        : undefined,
  },
};
