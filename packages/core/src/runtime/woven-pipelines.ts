import type { Pipeline } from '../pipeline/pipeline.js';
import type { PolicyName } from './order.js';
import type { Layer, Settings } from './settings.js';

/** What decides how the rules of `weave` act on one method. */
interface WovenMethod {
  /** As its decorators and the configuration have them. */
  readonly declared: Settings;
  /** As they are in force. */
  readonly settings: Settings;
  /** What the rules say. */
  readonly woven: Layer | undefined;
  /** Has the policies that also apply to an Observable from a Subject. Undefined if all do. */
  readonly forSubjects: Layer | undefined;
  readonly hasFaults: boolean;
}

/**
 * A method's pipelines, and those for an Observable that comes from a Subject. The second are the same list if every
 * policy applies to such an Observable, and an empty one if none does.
 */
export function assembleWoven(
  { declared, settings, woven, forSubjects, hasFaults }: WovenMethod,
  assemble: (settings: Settings) => Pipeline[],
): [all: Pipeline[], forSubjects: Pipeline[]] {
  // A woven monitor that has been turned off must not begin to cancel the methods that it only watched.
  const monitor = declared.monitor ?? woven?.monitor;
  const isMonitorWoven = Boolean(monitor && monitor.outermostOnly);

  const assembleOnly = (names: readonly string[]): Pipeline[] => {
    const kept = Object.entries(settings).filter(([name]) => names.includes(name));
    const pipelines = assemble(Object.fromEntries(kept));
    // Nobody asked for these methods to be cut short, and a rule may reach every one in the application.
    const onlyWatches = isMonitorWoven && !hasFaults && names.every((name) => name === 'monitor');
    for (const { limits } of pipelines) limits.onlyWatches = onlyWatches;
    return pipelines;
  };

  const names = Object.keys(declared) as PolicyName[];
  const fewer = forSubjects ? names.filter((name) => forSubjects[name]) : names;
  if (fewer.length === names.length) {
    const pipelines = assembleOnly(names);
    return [pipelines, pipelines];
  }
  // These come first, because assembling publishes a time limit, and the metrics must show the method's own.
  const reduced = fewer.length > 0 || hasFaults ? assembleOnly(fewer) : [];
  return [assembleOnly(names), reduced];
}
