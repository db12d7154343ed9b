import { isDeepStrictEqual } from 'node:util';
import { TimeboxConfigError } from '../errors/config-error.js';
import { quote } from '../options/schema.js';
import type { CallEvent } from '../pipeline/observer.js';
import type { Log } from '../telemetry/log.js';
import type { Names } from './names.js';
import type { Sharing } from './sharing.js';

/** What state needs of its application. */
export interface StateHost {
  readonly log: Log;
  readonly names: Names;
  readonly sharing: Sharing | undefined;
  /** It serves code that runs outside any application. */
  readonly standalone: boolean;
  /** False where a test has turned the policies off. */
  readonly enabled: boolean;
  emit(event: CallEvent): void;
}

/** The method that claims a state. One that has no name belongs to this object. */
export interface StateOwner {
  /** `Class.method`. */
  readonly name: string;
  /** Its options come with each call, and the object is not kept. */
  readonly inline: boolean;
}

/** State that outlives a call, and survives a change of its settings. */
export interface State<S> {
  readonly name: string;
  /** A change of settings has left it with no user. It is kept for when it is turned on again, and shows as idle. */
  isOff?: boolean;
  update(settings: S): void;
}

/** A policy's class of state. */
export interface StateType<S, T extends State<S> = State<S>> {
  /** Its option's name, for messages. */
  readonly policy: string;
  new (name: string, settings: S, host: StateHost): T;
}

/** State that belongs to one method, whatever named policy it uses, and takes its settings from its stage. */
export class OwnState implements State<unknown> {
  constructor(readonly name: string) {}

  update(): void {
    // It holds no setting.
  }
}

interface Named {
  name?: string;
  shared?: boolean;
}

/** Who has asked for a state, and with which settings. */
interface Claim {
  by: string;
  settings: object;
}

/** Functions (keys, filters) belong to the method that gives them. All other settings must agree. */
function checkAgreement(policy: string, name: string, first: Claim, second: Claim): void {
  const ours = first.settings as Record<string, unknown>;
  const theirs = second.settings as Record<string, unknown>;
  for (const option of new Set([...Object.keys(ours), ...Object.keys(theirs)])) {
    const values = [ours[option], theirs[option]];
    if (values.some((value) => typeof value === 'function') || isDeepStrictEqual(values[0], values[1]))
      continue;
    throw new TimeboxConfigError(
      `The ${policy} named ${quote(name)} has two settings: ${option} is ${quote(values[0])} for ${first.by} and ` +
        `${quote(values[1])} for ${second.by}. Make them equal, or give one of them another name`,
    );
  }
}

/** An application's breakers, bulkheads, rate limits and budgets: one for each name, or for each method without. */
export class States {
  private readonly states = new Map<object, Map<string | StateOwner, State<never>>>();
  private claims = new Map<string, Claim>();
  /** Those that a method has claimed whose settings `configure` can change. */
  private readonly configurable = new Set<State<never>>();

  constructor(private readonly host: StateHost) {}

  /** The state that these settings name, made or brought up to date. */
  claim<S extends Named, T extends State<S>>(type: StateType<S, T>, settings: S, owner: StateOwner): T {
    const { name } = settings;
    if (name === undefined && owner.inline) {
      throw new TimeboxConfigError(
        `${owner.name}: ${type.policy} keeps state between calls, so it needs a name`,
      );
    }
    if (name !== undefined && owner.inline) this.host.names.add(name);
    this.addClaim(this.claims, type.policy, settings, owner.name);
    let ofType = this.states.get(type);
    if (!ofType) this.states.set(type, (ofType = new Map<string | StateOwner, State<never>>()));
    let state = ofType.get(name ?? owner) as T | undefined;
    if (state) state.update(settings);
    else ofType.set(name ?? owner, (state = new type(name ?? owner.name, settings, this.host)));
    state.isOff = false;
    if (!owner.inline) this.configurable.add(state);
    return state;
  }

  /**
   * Comes before every method claims its state anew. What none of them claims stays off. So does the state of a named
   * policy that no longer has it, which `isDropped` tells.
   */
  turnOff(isDropped: (policy: string, name: string) => boolean): void {
    for (const state of this.configurable) state.isOff = true;
    for (const [type, states] of this.states) {
      for (const state of states.values())
        if (isDropped((type as StateType<never>).policy, state.name)) state.isOff = true;
    }
    this.configurable.clear();
  }

  own<T extends OwnState>(type: StateType<Named, T>, owner: StateOwner): T {
    return this.claim(type, owner.inline ? { name: owner.name } : {}, owner);
  }

  all<S, T extends State<S>>(type: StateType<S, T>): T[] {
    return [...(this.states.get(type)?.values() ?? [])] as T[];
  }

  /** Throws if these new settings give one name two meanings. Otherwise they replace all claims so far. */
  replaceClaims(plans: readonly { name: string; settings: object }[]): void {
    const claims = new Map<string, Claim>();
    for (const { name, settings } of plans) {
      for (const [policy, own] of Object.entries(settings)) this.addClaim(claims, policy, own as Named, name);
    }
    this.claims = claims;
  }

  private missStore(policy: string, by: string): void {
    const { standalone, log } = this.host;
    // With no module there is no boot to stop: this is a unit test, or a dependency of `forRootAsync`.
    if (standalone) {
      log.warn(
        `${by} ${policy} shared`,
        () => `${by}: ${policy} is not shared, since it runs outside TimeboxModule`,
      );
      return;
    }
    throw new TimeboxConfigError(
      `${by}: ${policy} has shared: true, but TimeboxModule has no stateStore. ` +
        `Give it one, such as redisStateStore({ connection }) from 'nestjs-timebox/redis'`,
    );
  }

  private addClaim(claims: Map<string, Claim>, policy: string, settings: Named, by: string): void {
    if (settings.shared && !this.host.sharing && this.host.enabled) this.missStore(policy, by);
    if (settings.name === undefined) return;
    const first = claims.get(`${policy} ${settings.name}`);
    if (first) checkAgreement(policy, settings.name, first, { by, settings });
    else claims.set(`${policy} ${settings.name}`, { by, settings });
  }
}
