import {
  fields,
  flag,
  isRecord,
  period,
  quote,
  refuse,
  TimeboxConfigError,
  within,
  type Duration,
  type Parser,
  type Schema,
} from '../../core/src/index.js';

/** Options of {@link rocketMqAlarms}. */
export interface RocketMqAlarmsOptions {
  /** The proxy's gRPC address, as `host:port`. Several are separated by `;`, and tried in turn. */
  endpoints: string;
  /** An existing topic of type `DELAY`. */
  topic: string;
  /** An existing consumer group that nothing but alarms uses. */
  consumerGroup: string;
  /** Default: none. */
  credentials?: { accessKey: string; accessSecret: string; securityToken?: string };
  /** Connects with TLS, trusting the authorities that Node trusts. Default: `false`. */
  tls?: boolean;
  /** RocketMQ's namespace, which hosted services ask for. Default: none. */
  namespace?: string;
  /** The longest delay of one message, at least a second. A longer wait goes in steps. Default: `'23h'`. */
  maxDelay?: Duration;
}

export interface Settings extends Omit<RocketMqAlarmsOptions, 'endpoints' | 'maxDelay'> {
  endpoints: readonly string[];
  maxDelay: number;
}

/** The proxy takes 24 hours by its own clock, and ours may be ahead. */
const DEFAULT_MAX_DELAY = 23 * 3_600_000;

function refuseUnquoted(place: string, expected: string): never {
  throw new TimeboxConfigError(`${place} must be ${expected}`);
}

/** Unlike `fields` it quotes no value that it does not know, since that is where a misplaced secret ends up. */
function discreetFields<T>(schema: Schema<T>, required: readonly (keyof T & string)[]): Parser<T> {
  return (value, place) => {
    if (!isRecord(value)) refuseUnquoted(place, `given as an object with ${required.join(', ')}`);
    const unknown = Object.keys(value).find((key) => !Object.hasOwn(schema, key));
    if (unknown !== undefined) {
      const known = Object.keys(schema).join(', ');
      throw new TimeboxConfigError(
        `${place} has the unknown option ${quote(unknown)}; the options are ${known}`,
      );
    }
    const missing = required.find((key) => value[key] === undefined);
    if (missing !== undefined) refuseUnquoted(within(place, missing), 'given');
    return fields(schema)(value, place) as T;
  };
}

const endpoints: Parser<string[]> = (value, place) => {
  const list = typeof value === 'string' ? value.split(';').map((each) => each.trim()) : [''];
  const isAddress = (text: string): boolean => {
    const port = Number(/^[\w.-]+:(\d+)$/.exec(text)?.[1]);
    return port >= 1 && port <= 65_535;
  };
  return list.every(isAddress)
    ? list
    : refuseUnquoted(
        place,
        "a name or IPv4 address with a port, such as 'proxy:8081', or several joined by ';'",
      );
};

function name(longest: number): Parser<string> {
  return (value, place) =>
    typeof value === 'string' && /^[\w%|-]+$/.test(value) && value.length <= longest
      ? value
      : refuse(place, value, `1 to ${longest} letters, digits, '_', '-', '%' or '|'`);
}

/** The client refuses anything else in a header, with an error that quotes it. */
const headerText: Parser<string> = (value, place) =>
  typeof value === 'string' && /^[!-~]+$/.test(value)
    ? value
    : refuseUnquoted(place, 'printable ASCII text that is not empty and has no spaces');

const secret: Parser<string> = (value, place) =>
  typeof value === 'string' && value !== '' ? value : refuseUnquoted(place, 'text that is not empty');

const parse = discreetFields<Omit<Settings, 'maxDelay'> & { maxDelay?: number }>(
  {
    endpoints,
    topic: name(127),
    consumerGroup: name(255),
    credentials: discreetFields<NonNullable<Settings['credentials']>>(
      { accessKey: headerText, accessSecret: secret, securityToken: headerText },
      ['accessKey', 'accessSecret'],
    ),
    tls: flag,
    namespace: headerText,
    maxDelay: (value, place) => {
      const ms = period(value, place);
      return ms >= 1000 ? ms : refuse(place, value, 'at least a second');
    },
  },
  ['endpoints', 'topic', 'consumerGroup'],
);

export function parseOptions(options: unknown, place: string): Settings {
  return { maxDelay: DEFAULT_MAX_DELAY, ...parse(options, place) };
}
