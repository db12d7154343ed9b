/** A decorated method and the policies in force on it. */
export interface OperationDescription {
  /** `Class.method`. */
  readonly operation: string;
  /** The named policy that it uses. */
  readonly policy?: string;
  /** Each policy that is on, outermost first, with its settings. Durations are ms; functions are left out. */
  readonly policies: Readonly<Record<string, Readonly<Record<string, unknown>>>>;
  /** Its aspects, outermost first, by the names of their classes. Absent if it has none. */
  readonly aspects?: readonly { readonly name: string; readonly per: 'call' | 'attempt' }[];
  /** The rules of `weave` that reach it, by their index, with their decorators' names. Absent if none does. */
  readonly woven?: readonly { readonly rule: number; readonly use: readonly string[] }[];
}
