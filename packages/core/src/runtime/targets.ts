import { Pattern } from '../options/pattern.js';

/** What a key of `overrides`, or a fault, can name. */
export interface Addressee {
  /** `Class.method`. */
  readonly name: string;
  readonly policyName?: string | undefined;
  /** It is a method of a class. What `run`, an executor or a health check makes is reached only by its exact name. */
  readonly isMethod?: boolean | undefined;
}

/** A key of `overrides`: the name of a method or a named policy, in which `*` stands for any text. */
export class Target extends Pattern {
  readonly isExact = !this.text.includes('*');

  matchesMethod({ name, isMethod }: Addressee): boolean {
    return name === this.text || (isMethod === true && this.matches(name));
  }

  /** `*` and `*.*` mean every method. Through a policy they would also make its users share their state. */
  matchesPolicy(name: string | undefined): boolean {
    if (name === undefined || name === this.text) return name !== undefined;
    return this.exactness > 0 && !this.text.includes('.') && this.matches(name);
  }

  reaches(addressee: Addressee): boolean {
    return this.matchesMethod(addressee) || this.matchesPolicy(addressee.policyName);
  }
}
