import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, expect, it, jest } from '@jest/globals';
import { currentAttempt, Fallback, Retryable } from 'nestjs-timebox';
import { decorate, settle, useApplication } from '../support/kinds.js';

useApplication();

const unavailable = () => Object.assign(new Error('unavailable'), { status: 503 });
const chunks = () => [Buffer.from('in'), Buffer.from('voice')];

describe.each([
  {
    name: 'a Node stream',
    make: () => Readable.from(chunks(), { objectMode: false, highWaterMark: 1 }),
    readSome: (stream: any) => stream.iterator({ destroyOnReturn: false }).next(),
  },
  {
    name: 'a web stream',
    make: () => Readable.toWeb(Readable.from(chunks())),
    readSome: async (stream: any) => {
      const reader = stream.getReader();
      await reader.read();
      reader.releaseLock();
    },
  },
])('an upload of $name', ({ make, readSome }) => {
  describe.each<[string, (stream: unknown) => unknown[], (...args: any[]) => unknown]>([
    ['an argument', (stream) => ['key', stream], (_key, stream) => stream],
    ['a property of its options', (stream) => [{ key: 'key', body: stream }], ({ body }) => body],
  ])('given as %s', (_name, toArguments, streamOf) => {
    /** The first attempt does `beforeFailing` with the stream and gets a 503. A later one stores what it reads. */
    async function upload(beforeFailing: (stream: any) => unknown, ...decorators: any[]) {
      const error = unavailable();
      const attempt = jest.fn(async (...args: unknown[]) => {
        if (currentAttempt() > 1) return text(streamOf(...args) as any);
        await beforeFailing(streamOf(...args));
        throw error;
      });
      const call = decorate([Retryable(), ...decorators], attempt);
      const settled = await settle(call(...toArguments(make())));
      return { stored: settled.value, failed: settled.error === error, attempts: attempt.mock.calls.length };
    }

    it('fails with its own error, and is not retried, once the stream has been read', async () => {
      expect(await upload(text)).toEqual({ failed: true, attempts: 1 });
    });

    it('is not retried once a part of the stream has been read', async () => {
      expect(await upload(readSome)).toEqual({ failed: true, attempts: 1 });
    });

    it('goes on to its fallback', async () => {
      expect(await upload(text, Fallback({ value: 'queued' }))).toMatchObject({
        stored: 'queued',
        attempts: 1,
      });
    });

    it('is retried while the stream is untouched', async () => {
      expect(await upload(() => undefined)).toEqual({ stored: 'invoice', failed: false, attempts: 2 });
    });
  });
});

it('returns an unwanted result, and does not retry, once the stream has been read', async () => {
  const upload = decorate(
    [Retryable({ retryOnResult: ({ status }: any) => status === 503 })],
    async (body) => ({
      received: await text(body),
      status: currentAttempt() === 1 ? 503 : 200,
    }),
  );
  expect((await settle(upload(Readable.from(chunks())))).value).toEqual({ received: 'invoice', status: 503 });
});

it('retries an upload of a Buffer', async () => {
  const upload = decorate([Retryable()], async ({ body }) => {
    if (currentAttempt() === 1) throw unavailable();
    return String(body);
  });
  expect((await settle(upload({ body: Buffer.from('invoice') }))).value).toBe('invoice');
});
