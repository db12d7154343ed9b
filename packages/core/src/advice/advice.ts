/** Something that `TimeboxService.advise` has noticed. */
export interface Advice {
  /** Later releases may add rules. */
  readonly rule:
    | 'attempts-do-not-fit'
    | 'void-max-wait'
    | 'void-slow-call-duration'
    | 'breaker-without-timeout'
    | 'retry-held-back'
    | 'limit-never-fires'
    | 'retry-never-starts'
    | 'sdk-retries'
    | 'nested-in-bulkhead'
    | 'ignores-signal'
    | 'suggested-limit'
    | 'too-many-timeouts'
    | 'store-may-evict';
  /** `Class.method`. */
  readonly operation: string;
  /** The figures, and the cure. Its wording may change. */
  readonly message: string;
}

/** What a rule has to say about one method, if anything. Woven methods with the same rule and `cause` get one entry. */
export type Finding = readonly [rule: Advice['rule'], message: string, cause?: string] | false | undefined;

/** To three digits. */
export function ms(value: number): string {
  return `${Number(value.toPrecision(3))} ms`;
}
