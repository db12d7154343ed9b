import { alongCauses } from '../../errors/classify.js';

/** Thrown strings and numbers cannot be held weakly, so only the latest are kept. */
const MAX_PRIMITIVES = 32;

/**
 * The errors on which retries inside one scope gave up. The mark is on the scope and not on the error,
 * because a method may throw one shared object, or a string, in call after call.
 */
export class ExhaustedErrors {
  private readonly objects = new WeakSet<object>();
  private readonly primitives: unknown[] = [];

  add(error: unknown): void {
    if (Object(error) === error) this.objects.add(error as object);
    else if (this.primitives.push(error) > MAX_PRIMITIVES) this.primitives.shift();
  }

  /** Whether the error, or one of its causes, is among them. */
  covers(error: unknown): boolean {
    const isKnown = (link: unknown): true | undefined =>
      this.objects.has(link as object) || this.primitives.includes(link) || undefined;
    return alongCauses(error, isKnown) ?? false;
  }
}
