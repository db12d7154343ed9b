import { expect, it } from '@jest/globals';
import { decode, encode } from './envelope.js';

const ENVELOPE = { store: 'app', group: 'g', kind: '\ud800', message: '日本\0', strays: 1, waits: 2 };

it('carries any text through UTF-8', () => {
  expect(decode(Buffer.from(encode(ENVELOPE)).toString())).toEqual(ENVELOPE);
});

it.each(['', 'null', '{"v":1}', JSON.stringify({ ...ENVELOPE, v: 2 }), encode({ ...ENVELOPE, strays: -1 })])(
  'does not read %j',
  (body) => expect(decode(body)).toBeUndefined(),
);
