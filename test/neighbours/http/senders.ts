import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import { GetObjectCommand, S3Client } from '@aws-sdk/client-s3';
import axios from 'axios';
import got from 'got';
import ky from 'ky';
import { scopedFetch } from 'nestjs-timebox/http';
import OpenAI from 'openai';
import * as undici7 from 'undici';
import * as undici6 from 'undici-6';

/** Makes the request of this name, and reads its whole response. */
export type Send = (name: string) => Promise<unknown>;

export interface Sender {
  /** `retries` is for a client that can repeat a request by itself. */
  connect(origin: string, retries: number): Send;
  /** Runs before the binding, and returns its undo. */
  prepare?(): () => void;
  canRetry?: boolean;
  /** Whatever its options say, it does not repeat a request that was aborted. */
  stopsAtAbort?: boolean;
  /** It needs no `bindAllHttp`. */
  bindsItself?: boolean;
  carriesNoDeadline?: boolean;
}

const earlyFetch = fetch;

const over = (send: typeof fetch): Sender => ({
  connect: (origin) => async (name) => (await send(`${origin}/${name}`)).text(),
});

function read(undici: typeof undici7, origin: string, dispatcher?: undici7.Dispatcher): Send {
  return async (name) => (await undici.request(`${origin}/${name}`, { dispatcher })).body.text();
}

const overUndici = (undici: typeof undici7): Sender => ({
  canRetry: true,
  // A RetryAgent cannot send through Node's own dispatcher if that is of an older major.
  prepare() {
    const before = undici.getGlobalDispatcher();
    undici.setGlobalDispatcher(new undici.Agent());
    return () => undici.setGlobalDispatcher(before);
  },
  connect(origin, maxRetries) {
    const agent = undici.getGlobalDispatcher();
    const options = { maxRetries, minTimeout: 10, errorCodes: ['TIMEOUT'] };
    return read(undici, origin, maxRetries ? new undici.RetryAgent(agent, options) : undefined);
  },
});

export const SENDERS: Record<string, Sender> = {
  fetch: over((url) => fetch(url)),
  'a fetch that was taken before the binding': over(earlyFetch),
  scopedFetch: { ...over(scopedFetch), bindsItself: true },
  'node:http': {
    connect: (origin) => (name) =>
      new Promise((resolve, reject) =>
        get(`${origin}/${name}`, (body) => resolve(text(body))).on('error', reject),
      ),
  },
  axios: {
    connect: (origin) => async (name) => (await axios.get(`${origin}/${name}`, { proxy: false })).data,
  },
  got: {
    canRetry: true,
    connect: (origin, limit) => (name) =>
      got(`${origin}/${name}`, {
        retry: { limit, backoffLimit: 10, noise: 0, errorCodes: ['ECONNRESET', 'TIMEOUT'] },
      }).text(),
  },
  ky: {
    canRetry: true,
    connect: (origin, limit) => (name) =>
      ky(`${origin}/${name}`, {
        timeout: false,
        retry: { limit, backoffLimit: 10, retryOnTimeout: true },
      }).text(),
  },
  'undici 6': overUndici(undici6 as unknown as typeof undici7),
  'undici 7': { ...overUndici(undici7), stopsAtAbort: true },
  'undici with an agent of its own': {
    carriesNoDeadline: true,
    connect: (origin) => read(undici7, origin, new undici7.Agent()),
  },
  AWS: {
    canRetry: true,
    connect(endpoint, retries) {
      const client = new S3Client({
        endpoint,
        region: 'test',
        credentials: { accessKeyId: 'test', secretAccessKey: 'test' },
        forcePathStyle: true,
        defaultsMode: 'legacy',
        maxAttempts: retries + 1,
      });
      return async (Key) =>
        (await client.send(new GetObjectCommand({ Bucket: 'b', Key }))).Body!.transformToString();
    },
  },
  OpenAI: {
    canRetry: true,
    connect(baseURL, maxRetries) {
      const client = new OpenAI({ baseURL, apiKey: 'test', maxRetries });
      return async (name) => client.get(`/${name}`);
    },
  },
};

/** The name that was given to a {@link Send}. */
export const nameIn = (url = ''): string => url.replace(/\?.*/, '').split('/').at(-1)!;
