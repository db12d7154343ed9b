import type { ClientReport } from '../../nest/src/index.js';

function titleOf({ name, place, state }: ClientReport): string {
  if (place === undefined) return name;
  // A token is the user's text, and must not begin a line of its own.
  const where = place.replace(/\p{Cc}/gu, ' ');
  return `${name} (${where}${state === 'bound on first use' ? ', on first use' : ''})`;
}

export function notBound(report: ClientReport): string {
  return `${titleOf(report)} is not bound, so timeouts do not stop its work. ${report.problem}.`;
}

/** What is bound, and what was found and cannot be. */
export function bootLine(reports: readonly ClientReport[], lacksDatabase: boolean): string {
  const bound = reports.filter(({ problem }) => !problem).map(titleOf);
  return [
    bound.length > 0 ? `Bound to timeouts: ${bound.join(', ')}.` : 'Nothing is bound to timeouts.',
    ...reports.filter(({ problem }) => problem).map(notBound),
    ...(lacksDatabase
      ? ['No provider is or holds an SQL client. If you have one, pass it to bindClient().']
      : []),
  ].join(' ');
}
