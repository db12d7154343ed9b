import { TimeboxConfigError } from '../errors/config-error.js';
import type { Host, Pipeline } from '../pipeline/pipeline.js';
import type { Fault } from '../policies/fault/fault.js';
import type { Surroundings } from '../policies/policy.js';
import type { OperationStats } from '../telemetry/stats.js';
import { assemble } from './assemble.js';
import type { Configuration } from './configuration.js';
import type { OperationSpec } from './operation-spec.js';
import type { PolicyName } from './order.js';
import { resolve, type Resolution } from './resolution.js';
import type { Settings } from './settings.js';
import { Target } from './targets.js';
import { assembleWoven } from './woven-pipelines.js';

/** What an operation needs of its application. */
export interface OperationHost extends Host, Surroundings {
  readonly configuration: Configuration;
  readonly enabled: boolean;
  readonly faults: ReadonlyMap<Fault, unknown>;
  /** It grows with each change of the configuration or the faults. */
  readonly revision: number;
  statsFor(className: string, methodName: string): OperationStats;
}

/** Classes that share a name share their counts, which are shown while any of them has something to count. */
class StatsUsers {
  notBare = 0;
}

/** One method of one class in one application: its pipelines and its counts. */
export class Operation {
  /** `Class.method`. */
  readonly name: string;
  readonly inline: boolean;
  readonly stats: OperationStats;
  /** What its decorators and the configuration give it. */
  resolution!: Resolution;
  /** As they are in force. */
  settings!: Settings;
  /** It has nothing for a call to do. */
  isBare = true;
  /** One for each level, innermost first. */
  private pipelines!: readonly Pipeline[];
  /** The same for an Observable that comes from a Subject. Empty if no policy applies to that. */
  pipelinesForSubjects: readonly Pipeline[] = [];
  /** The outermost, which counts the calls. */
  pipeline!: Pipeline;
  private revision = 0;

  constructor(
    readonly host: OperationHost,
    readonly spec: OperationSpec,
  ) {
    this.name = `${spec.className}.${spec.methodName}`;
    this.inline = spec.inline === true;
    const resolution = resolve(spec, host.configuration);
    this.stats = host.statsFor(spec.className, spec.methodName);
    this.apply(resolution);
  }

  /** Whether a timeout is set or turned off for it, so that a request's global limit does not apply. */
  get decidesTimeout(): boolean {
    return this.resolution.decidesTimeout;
  }

  /** The policies that its class or named policy has, and that are off here. */
  get heldBack(): readonly PolicyName[] {
    return this.resolution.heldBack;
  }

  /** Leads to the present pipeline of a level. */
  level(index: number): { readonly pipeline: Pipeline } {
    const read = (): Pipeline => this.pipelines[index];
    return {
      get pipeline(): Pipeline {
        return read();
      },
    };
  }

  /** Calls that begin from now on get these settings, and the faults that are in force. */
  apply(resolution: Resolution): void {
    const { spec, host } = this;
    const { settings: declared, woven, forSubjects, placementOf, isCovered } = resolution;
    const isOn = host.enabled || spec.alwaysOn;
    const settings = isOn ? declared : { ...(declared.fallback && { fallback: declared.fallback }) };
    // Unused, but the application's code may ask for its breakers by name.
    if (!isOn) assemble(this, declared);
    const faults = [...host.faults.keys()].filter(
      ({ target }) => isCovered && new Target(target).reaches(resolution),
    );
    [this.pipelines, this.pipelinesForSubjects] = assembleWoven(
      { declared, settings, woven, forSubjects, hasFaults: faults.length > 0 },
      (on) => assemble(this, on, placementOf(on), faults),
    );
    this.pipeline = this.pipelines[this.pipelines.length - 1];
    this.resolution = resolution;
    this.settings = settings;
    this.revision = host.revision;
    this.setBare(resolution.onlyAspects && Object.keys(settings).length + faults.length === 0);
  }

  /** For an operation that the application does not keep, and so cannot tell of a change. Returns the operation. */
  catchUp(): this {
    const { host, spec, name } = this;
    if (this.revision === host.revision) return this;
    this.revision = host.revision;
    try {
      this.apply(resolve(spec, host.configuration));
    } catch (error) {
      if (!(error instanceof TimeboxConfigError)) throw error;
      // `configure` could not check this operation, and calls that worked must not begin to fail.
      host.log.warn(`${name} settings`, () => `${name} keeps its earlier settings. ${error.message}`);
    }
    return this;
  }

  private setBare(isBare: boolean): void {
    const users = this.stats.of(StatsUsers);
    if (isBare !== this.isBare) users.notBare += isBare ? -1 : 1;
    this.isBare = isBare;
    this.stats.isBare = users.notBare === 0;
  }
}
