import { duration, type Duration } from '../../options/duration.js';
import { fields, numberWhere } from '../../options/schema.js';
import type { ObservedCall, Observer } from '../../pipeline/observer.js';
import type { Policy } from '../policy.js';
import { CallNode } from './call-node.js';
import { formatTree, type CallTreeEvent } from './call-tree.js';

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

const isNode = (observer: Observer): observer is CallNode => observer instanceof CallNode;

function watch(call: ObservedCall, settings: MonitorSettings): void {
  let node = call.observers?.find(isNode);
  if (node && settings.outermostOnly) return;
  if (!node) call.observe((node = new CallNode(call.operation, call.startedAt)));
  node.report(settings);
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
