/** What `TimeboxBindModule` has done with one client, for the log and the status page. */
export interface ClientReport {
  /** Its kind: `TypeORM`. */
  readonly name: string;
  /** The provider, or the provider's field, that has it. */
  readonly place?: string;
  readonly state: 'bound' | 'bound on first use' | 'not bound';
  /** Why it is not bound, and what to do. */
  readonly problem?: string;
}
