import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { GetObjectCommand, S3Client } from '@aws-sdk/client-s3';
import axios from 'axios';
import got from 'got';
import ky from 'ky';
import { ensureOk } from 'nestjs-timebox';
import OpenAI from 'openai';
import Stripe from 'stripe';

// The AWS SDK would otherwise read the user's own profile, and might ask the instance metadata service.
Object.assign(process.env, {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
});

export interface Sending {
  signal?: AbortSignal;
  /** The client's own time limit, in ms. */
  timeout?: number;
  /** Leaves the client's own retries on. Otherwise it gets the switch that docs/errors.md gives. */
  ownRetries?: boolean;
}

function awsConfig(endpoint: string, { timeout, ownRetries }: Sending) {
  return {
    endpoint,
    region: 'us-east-1',
    defaultsMode: 'standard' as const,
    credentials: { accessKeyId: 'dummy', secretAccessKey: 'dummy' },
    requestHandler: { requestTimeout: timeout, throwOnRequestTimeout: true },
    ...(!ownRetries && { maxAttempts: 1 }),
  };
}

export function dynamoDb(url: string): DynamoDBClient {
  return new DynamoDBClient(awsConfig(url, {}));
}

/** Each client, as a function that sends one GET to `url` and reads the answer. */
export const CLIENTS = {
  fetch: async (url, { signal } = {}) => (await ensureOk(fetch(url, { signal }))).text(),
  axios: (url, { signal, timeout } = {}) => axios.get(url, { signal, timeout, proxy: false }),
  "axios's fetch adapter": (url, { signal, timeout } = {}) =>
    axios.get(url, { signal, timeout, adapter: 'fetch' }),
  got: (url, { signal, timeout, ownRetries } = {}) =>
    got(url, { signal, timeout: { request: timeout }, ...(!ownRetries && { retry: { limit: 0 } }) }),
  ky: (url, { signal, timeout = 10_000, ownRetries } = {}) =>
    ky(url, { signal, timeout, ...(!ownRetries && { retry: 0 }) }).text(),
  AWS: async (url, sending = {}) => {
    const s3 = new S3Client({ ...awsConfig(url, sending), forcePathStyle: true });
    const command = new GetObjectCommand({ Bucket: 'prices', Key: 'tea' });
    return (await s3.send(command, { abortSignal: sending.signal })).Body?.transformToString();
  },
  OpenAI: (url, { signal, timeout, ownRetries } = {}) => {
    const openai = new OpenAI({
      baseURL: url,
      apiKey: 'dummy',
      timeout,
      ...(!ownRetries && { maxRetries: 0 }),
    });
    return openai.models.retrieve('model', { signal });
  },
  Stripe: (url, { timeout, ownRetries } = {}) => {
    const { hostname: host, port } = new URL(url);
    const config = { host, port, protocol: 'http' as const, telemetry: false, timeout };
    const stripe = new Stripe('sk_test_dummy', { ...config, ...(!ownRetries && { maxNetworkRetries: 0 }) });
    return stripe.customers.retrieve('cus_1');
  },
} satisfies Record<string, (url: string, sending?: Sending) => Promise<unknown>>;

export type ClientName = keyof typeof CLIENTS;

/** A body that the client takes for an error's. */
export function errorBody(client: ClientName): string | undefined {
  return client === 'AWS' ? '<Error><Code>Refused</Code></Error>' : undefined;
}
