import type { ObservedCall } from '../pipeline/observer.js';
import { Limits, type Host, type Pipeline, type Subject } from '../pipeline/pipeline.js';
import { Gate, methodStage, type Stage } from '../pipeline/stage.js';
import { faultGates, type Fault } from '../policies/fault/fault.js';
import type { Site, Surroundings } from '../policies/policy.js';
import type { StateOwner } from '../state/states.js';
import type { OperationStats } from '../telemetry/stats.js';
import { ORDER, policyNamed, type PolicyName } from './order.js';
import type { Settings } from './settings.js';

/** How a method's policies are split, where other people's wrappers stand between them. Level 0 is the innermost. */
export interface Placement {
  readonly levels: number;
  levelOf(policy: PolicyName): number;
}

interface Owner extends StateOwner {
  readonly host: Host & Surroundings;
  readonly spec: Subject;
  readonly stats: OperationStats;
}

const UNDIVIDED: Placement = { levels: 1, levelOf: () => 0 };

/** A method's pipelines, one for each level, innermost first. */
export function assemble(
  owner: Owner,
  settings: Settings,
  placement = UNDIVIDED,
  faults: readonly Fault[] = [],
): Pipeline[] {
  const { name, host, spec: subject, stats } = owner;
  const pipelines: Pipeline[] = [];
  const watchers: ((call: ObservedCall) => void)[] = [];
  const watch: Site['watch'] = (watcher) => void watchers.push(watcher);
  for (let level = 0; level < placement.levels; level++) {
    const limits = new Limits();
    limits.areMeasured = placement.levelOf('timeout') === level;
    const site: Site = { application: host, owner, stats, limits, watch };
    const gates = level === 0 ? faultGates(faults, methodStage, site) : [];
    const first = ORDER.reduceRight<Stage>((inner, key) => {
      const policy = policyNamed(key);
      const own = settings[key];
      const isHere = own !== undefined && placement.levelOf(key) === level;
      const stage = isHere
        ? policy.create(own, inner, site)
        : (policy.createAbsent?.(own, inner, site) ?? inner);
      if (stage !== inner && stage instanceof Gate) gates.unshift(stage);
      return stage;
    }, gates[0] ?? methodStage);
    pipelines.push({ name, subject, host, stats, limits, first, gates, watchers });
  }
  return pipelines;
}
