import type { Cluster, Redis, RedisOptions } from 'ioredis';
// As a namespace, so that an ioredis without this export loads, and is then refused by its version.
import * as ioredis from 'ioredis';
import {
  checkPeer,
  fields,
  isRecord,
  quote,
  TimeboxConfigError,
  within,
  type Schema,
} from '../../../core/src/index.js';
import { Connector, type RedisClient } from './connector.js';

/**
 * Where Redis is: a `redis://` or `rediss://` URL, ioredis options, or an ioredis `Redis` or `Cluster`. Of an
 * instance only the options are read: the store opens and closes connections of its own.
 */
export type RedisConnection = string | RedisOptions | Redis | Cluster;

/** `socketTimeout` came with 5.4, and BullMQ 5.30 asks for this one. */
const LEAST_IOREDIS = '5.4.1';

const EXPECTED = "a URL such as 'redis://host:6379', ioredis options, or an ioredis Redis or Cluster";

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
    template = new ioredis.Redis(url, { lazyConnect: true });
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
    return new ioredis.Redis({ ...options, lazyConnect: true });
  } catch (error) {
    refuseUnquoted(place, EXPECTED, `ioredis refuses it: ${(error as Error).message}`);
  }
}

/** Checks a `connection` option. It connects to nothing. */
function parseConnection(value: unknown, place: string): Connector {
  if (typeof value === 'string') return new Connector(fromUrl(value, place));
  if (!isRecord(value)) refuseUnquoted(place, EXPECTED, kindOf(value));
  return new Connector(isClient(value) ? value : fromOptions(value, place));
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
  checkPeer(place, 'ioredis', LEAST_IOREDIS);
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
