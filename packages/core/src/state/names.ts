import { TimeboxConfigError } from '../errors/config-error.js';
import { quote } from '../options/schema.js';

const MAX_NAMES = 1000;

/** Bounds the names that calls bring at run time. Each is a metric label, and stays. */
export class Names {
  private readonly names = new Set<string>();

  add(name: string): void {
    if (this.names.size >= MAX_NAMES && !this.names.has(name)) {
      throw new TimeboxConfigError(
        `${quote(name)} is one name too many: names are metric labels, and ${MAX_NAMES} are in use. ` +
          "For state per host or tenant use a policy's key",
      );
    }
    this.names.add(name);
  }
}
