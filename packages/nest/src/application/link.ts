import type { Application } from './application.js';

/** The injection token of the {@link Link}, and the property in which a decorated instance holds it. */
export const LINK = Symbol.for('nestjs-timebox.link');

/**
 * Leads from an instance to its application. It depends on nothing, so a decorated provider can be among the
 * dependencies of `forRootAsync` without a cycle.
 */
export interface Link {
  application: Application;
}

const LINKS = Symbol.for('nestjs-timebox.links');
/** One for the process, even when the package is loaded twice. */
const links = ((globalThis as { [LINKS]?: WeakSet<object> })[LINKS] ??= new WeakSet());

export function linkTo(application: Application): Link {
  const link = { application };
  links.add(link);
  return link;
}

/** It reads nothing of the value, which may be a mock that invents answers or a strict one that throws. */
export function isLink(value: unknown): value is Link {
  return links.has(value as object);
}
