import type { Outcome } from '../../telemetry/stats.js';

/** A call, and the decorated calls that were made beneath it. */
export interface CallTree {
  /** `Class.method`. */
  readonly operation: string;
  /** When it began, in ms after the monitored call. */
  readonly startMs: number;
  readonly totalMs: number;
  /** The part of `totalMs` in which no decorated call beneath it was running. */
  readonly ownMs: number;
  /** Its part of the monitored call's time, from 0 to 1. The shares of concurrent calls overlap. */
  readonly share: number;
  readonly attempts: number;
  /** `'running'` if it had not ended when the monitored call did. */
  readonly outcome: Outcome | 'running';
  /** In the order in which they began. */
  readonly children: readonly CallTree[];
  /** Calls beneath it that `maxNodes` left out. Their time is still kept out of `ownMs`. */
  readonly omitted: number;
}

/** A call under `@Monitor` has ended. */
export interface CallTreeEvent {
  readonly type: 'call-tree';
  readonly operation: string;
  /** It took longer than `slowerThan`. */
  readonly slow: boolean;
  readonly tree: CallTree;
}

/** One line for each call, indented by its depth. */
export function formatTree(tree: CallTree): string {
  const ms = (value: number): string => `${value.toFixed(value < 10 ? 1 : 0)} ms`;
  const lines = (node: CallTree, branch: string, indent: string): string[] => {
    const attempts = node.attempts > 1 ? ` after ${node.attempts} attempts` : '';
    const times = `${ms(node.totalMs)}, ${Math.round(node.share * 100)}%, own ${ms(node.ownMs)}`;
    const last = node.omitted > 0 ? -1 : node.children.length - 1;
    return [
      `${branch}${node.operation}: ${times}, ${node.outcome}${attempts}`,
      ...node.children.flatMap((child, index) =>
        index === last
          ? lines(child, `${indent}└─ `, `${indent}   `)
          : lines(child, `${indent}├─ `, `${indent}│  `),
      ),
      ...(node.omitted > 0 ? [`${indent}└─ and ${node.omitted} more`] : []),
    ];
  };
  return lines(tree, '', '').join('\n');
}
