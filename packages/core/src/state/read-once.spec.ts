import { Socket } from 'node:net';
import { PassThrough, Readable, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect, it } from '@jest/globals';
import { of } from 'rxjs';
import { isReadOnce } from './read-once.js';

class Download {
  constructor(readonly stream: Readable) {}
}

it.each<[string, unknown]>([
  ['a Readable', Readable.from([])],
  ['a Duplex', new PassThrough()],
  ['a Writable', new Writable()],
  ['a web stream', new ReadableStream()],
  ['a Response', new Response('body')],
  ['a generator', (function* () {})()],
  ['an async generator', (async function* () {})()],
  ['an Observable', of(1)],
  ['an instance that holds a stream', new Download(Readable.from([]))],
  ['a list of files', { files: [{ content: Readable.from([]) }] }],
  ['an unread Response in an object', { response: new Response('body') }],
])('knows that %s serves one caller', (_name, result) => {
  expect(isReadOnce(result)).toBe(true);
});

it.each<[string, unknown]>([
  ['null', null],
  ['a Buffer', Buffer.from('body')],
  ['a Blob', new Blob(['body'])],
  ['a connection', new Socket()],
  ['a schema with a pipe', { pipe() {} }],
  ['a response that holds its request', { data: {}, request: new Writable() }],
])('knows that %s serves many', (_name, result) => {
  expect(isReadOnce(result)).toBe(false);
});

it('takes what the method has read to its end for data', async () => {
  const [stream, response] = [Readable.from(['body']), new Response('body')];
  await Promise.all([text(stream), response.text()]);
  expect([stream, { response }].map(isReadOnce)).toEqual([false, false]);
});

it('runs no getter, and ends on a cycle', () => {
  let reads = 0;
  const result: Record<string, unknown> = {
    get lazy() {
      return ++reads;
    },
  };
  result.self = result;
  expect([isReadOnce(result), reads]).toEqual([false, 0]);
});
