import { Redis, type Cluster, type ClusterOptions, type RedisOptions } from 'ioredis';
import { fields, isRecord, quote, TimeboxConfigError, within, type Schema } from '../../core/src/index.js';

/**
 * Where Redis is: a `redis://` or `rediss://` URL, ioredis options, or an ioredis `Redis` or `Cluster`. Of an
 * instance only the options are read: the store opens and closes connections of its own.
 */
export type RedisConnection = string | RedisOptions | Redis | Cluster;

export type RedisClient = Redis | Cluster;

/** A checked `connection` option. It holds no socket. */
export interface Connector {
  /** The user's ioredis `keyPrefix`, or `''`. The clients have none, since BullMQ refuses it: put it before each key. */
  readonly keyPrefix: string;
  readonly isCluster: boolean;
  /**
   * A new client, which the caller must listen to for `'error'`, and close. It connects at once, unless `overrides`
   * say `lazyConnect`. In a cluster `overrides` are for each node, but `lazyConnect` and `enableOfflineQueue` are
   * for the whole.
   */
  createClient(overrides?: RedisOptions, clusterOverrides?: ClusterOptions): RedisClient;
}

const EXPECTED = "a URL such as 'redis://host:6379', ioredis options, or an ioredis Redis or Cluster";

/** Takes back the user's options that would change our keys or the shape of replies. */
const NEUTRAL = { keyPrefix: '', stringNumbers: false, monitor: false, replyMapping: 'legacy' } as const;

/** It says what is wrong and never quotes the value, which may hold a password. */
function refuseUnquoted(place: string, expected: string, found: string): never {
  throw new TimeboxConfigError(`${place} must be ${expected}, but ${found}`);
}

function kindOf(value: unknown): string {
  if (value === undefined || value === null) return 'is missing';
  return Array.isArray(value) ? 'is a list' : `is of type ${typeof value}`;
}

/** By shape, because the user's ioredis may be another copy than ours. */
function isClient(value: object): value is RedisClient {
  const { duplicate, defineCommand } = value as Partial<Redis>;
  return typeof duplicate === 'function' && typeof defineCommand === 'function';
}

function fromUrl(url: string, place: string): Redis {
  if (!/^rediss?:\/\//.test(url))
    refuseUnquoted(place, EXPECTED, 'is text that begins with neither redis:// nor rediss://');
  let host: string, path: string, template: Redis;
  try {
    ({ hostname: host, pathname: path } = new URL(url));
    template = new Redis(url, { lazyConnect: true });
  } catch {
    // The parser's own error carries the URL.
    refuseUnquoted(place, EXPECTED, 'is not a valid URL (percent-encode a password, and check the port)');
  }
  if (host === '') refuseUnquoted(place, EXPECTED, 'is a URL with no host');
  if (!/^\/?\d*$/.test(path))
    refuseUnquoted(place, EXPECTED, "is a URL whose path is not a database's number");
  return template;
}

function fromOptions(options: RedisOptions, place: string): Redis {
  const { host, port, path, sentinels, Connector: custom } = options;
  // ioredis would go to localhost, and an unset environment variable would pass unnoticed.
  if (!host && !path && !sentinels && !custom)
    refuseUnquoted(place, EXPECTED, 'is an object with no host, path or sentinels');
  if (host && (typeof host !== 'string' || /[/@]/.test(host)))
    refuseUnquoted(
      `${place}.host`,
      "a host's name or address",
      'is not (give a URL as the connection itself)',
    );
  if (port !== undefined && !(Number.isInteger(Number(port)) && Number(port) >= 1 && Number(port) <= 65_535))
    refuseUnquoted(`${place}.port`, 'a whole number from 1 to 65535', 'is not');
  try {
    return new Redis({ ...options, lazyConnect: true });
  } catch (error) {
    refuseUnquoted(place, EXPECTED, `ioredis refuses it: ${(error as Error).message}`);
  }
}

function connectorOf(template: RedisClient): Connector {
  const { isCluster } = template;
  return {
    keyPrefix: template.options.keyPrefix ?? '',
    isCluster,
    createClient(overrides = {}, clusterOverrides = {}): RedisClient {
      const { lazyConnect = false, enableOfflineQueue = true, ...rest } = overrides;
      const whole = { ...NEUTRAL, lazyConnect, enableOfflineQueue };
      if (!isCluster) return (template as Redis).duplicate({ ...whole, ...rest });
      const cluster = template as Cluster;
      return cluster.duplicate([], {
        ...whole,
        scaleReads: 'master',
        ...clusterOverrides,
        redisOptions: { ...cluster.options.redisOptions, ...NEUTRAL, ...rest },
      });
    },
  };
}

/** Checks a `connection` option. It connects to nothing. */
function parseConnection(value: unknown, place: string): Connector {
  if (typeof value === 'string') return connectorOf(fromUrl(value, place));
  if (!isRecord(value)) refuseUnquoted(place, EXPECTED, kindOf(value));
  return connectorOf(isClient(value) ? value : fromOptions(value, place));
}

/**
 * Checks a store's options: `connection`, and those of `schema`. Unlike `fields` it does not quote what is
 * unknown, since that is where a misplaced URL or password ends up.
 */
export function parseStoreOptions<T>(
  schema: Schema<T>,
  options: unknown,
  place: string,
): Partial<T> & { connection: Connector } {
  if (!isRecord(options))
    refuseUnquoted(within(place, 'options'), 'an object such as { connection }', kindOf(options));
  const { connection, ...rest } = options;
  const unknown = Object.keys(rest).find((key) => !Object.hasOwn(schema, key));
  if (unknown !== undefined) {
    const known = ['connection', ...Object.keys(schema)].join(', ');
    throw new TimeboxConfigError(
      `${place} has the unknown option ${quote(unknown)}; the options are ${known}`,
    );
  }
  return {
    ...fields(schema)(rest, place),
    connection: parseConnection(connection, within(place, 'connection')),
  };
}
