import {
  fields,
  headerName,
  quote,
  refuse,
  scopeForRequest,
  hasScope,
  TimeboxConfigError,
  type Parser,
  type Scope,
} from '../../core/src/index.js';
import { identityOf, type Outbound } from './outbound.js';
import { isTelemetry } from './telemetry.js';

/** The options of {@link bindAllHttp}. */
export interface BindAllHttpOptions {
  /** The origins that are told the remaining time, such as `'http://stock:3000'`. Default: none. */
  propagateTo?: readonly string[];
  /** The header that carries it, in whole milliseconds. Default: `'x-timeout-ms'`. */
  header?: string;
  /** The origins whose requests are never bound, such as a log collector's. Default: none. */
  ignore?: readonly string[];
}

/** Who is told the remaining time, in which header, and who is left alone. */
export interface Propagation {
  readonly origins: ReadonlySet<string>;
  readonly header: string;
  readonly ignored: ReadonlySet<string>;
}

/** The most that `deadlineHeader` reads. */
const LONGEST = 1e15 - 1;

/** With these a request would be misrouted, misframed or refused. */
const RESERVED = /^(host|connection|keep-alive|upgrade|expect|te|trailer|transfer-encoding|content-.*)$/;

const origin: Parser<string> = (value, place) => {
  const url = typeof value === 'string' && URL.canParse(value) ? new URL(value) : undefined;
  return url && /^https?:\/\/[^*]+$/.test(url.origin) && url.href === `${url.origin}/`
    ? url.origin
    : refuse(place, value, "an origin with no path or wildcard, such as 'http://stock:3000'");
};

const origins: Parser<string[]> = (value, place) =>
  Array.isArray(value)
    ? Array.from(value, (given, index) => origin(given, `${place}[${index}]`))
    : refuse(place, value, 'a list of origins');

const parseOptions = fields<BindAllHttpOptions>({
  propagateTo: origins,
  ignore: origins,
  header: (value, place) => {
    const name = headerName(value, place);
    return RESERVED.test(name) ? refuse(place, value, 'a header that HTTP itself does not use') : name;
  },
});

export function parsePropagation(options: unknown, place: string): Propagation {
  const { propagateTo, ignore, header = 'x-timeout-ms' } = parseOptions(options, place);
  const ignored = new Set(ignore);
  const both = propagateTo?.find((each) => ignored.has(each));
  if (both) {
    throw new TimeboxConfigError(
      `${place}: ${quote(both)} is in both propagateTo and ignore, and an ignored origin is told nothing`,
    );
  }
  return { origins: new Set(propagateTo), header, ignored };
}

/** What the calls of `bindAllHttp` that are in force ask for, one entry each. */
export class Propagations extends Set<Propagation> {
  get wanted(): boolean {
    for (const { origins } of this) if (origins.size > 0) return true;
    return false;
  }

  /** Whether the request that is being made stays unbound. Its origin is worked out only if one is ignored. */
  spares(request: Outbound): boolean {
    for (const { ignored } of this) if (ignored.size > 0 && ignored.has(request.origin() ?? '')) return true;
    return isTelemetry(request);
  }

  /** The scope that the request is bound to, if any. One that has aborted refuses it. */
  scopeFor(request: Outbound): Scope | undefined {
    return hasScope() && !this.spares(request) ? scopeForRequest(() => identityOf(request)) : undefined;
  }

  /** The headers that tell `origin` how long the scope has left. */
  headersFor(origin: string | undefined, scope: Scope): Map<string, string> {
    const headers = new Map<string, string>();
    const remaining = scope.timeLeft;
    if (origin === undefined || remaining > LONGEST) return headers;
    // Rounded up, so that our own timer fires before the next service's.
    const value = String(Math.max(Math.ceil(remaining), 1));
    for (const { origins, header } of this) if (origins.has(origin)) headers.set(header, value);
    return headers;
  }
}
