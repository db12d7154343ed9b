import { describe, expect, it } from '@jest/globals';
import { CircuitOpenError, Fallback, RateLimit, RateLimitError, Retryable, Timeout } from 'nestjs-timebox';
import { lastValueFrom, of } from 'rxjs';
import { decorate, failing, settle, useApplication } from '../support/kinds.js';

const app = useApplication();

function underClass(decorator: ClassDecorator) {
  @decorator
  class Tracer {
    traced(fn: () => any) {
      return fn();
    }
  }
  const tracer = new Tracer();
  return (fn: () => any) => tracer.traced(fn);
}

describe.each<[string, () => (fn: () => any) => any]>([
  ["a class's timeout", () => underClass(Timeout(100))],
  ["a class's retry", () => underClass(Retryable())],
  ['its own timeout', () => decorate([Timeout(100)], (fn) => fn())],
  ['wrap()', () => app.service.wrap({ traced: (fn: () => any) => fn() }, { timeout: 100 }).traced],
])('under %s, a method that returns whatever its argument does', (_name, make) => {
  const earlier = {
    value: (traced: any) => traced(() => 1),
    promise: (traced: any) => traced(async () => 1),
    Observable: (traced: any) => lastValueFrom(traced(() => of(1))),
  };

  describe.each<(keyof typeof earlier)[]>([
    ['value', 'promise'],
    ['promise', 'promise'],
    ['Observable', 'Observable'],
  ])('after one %s and one %s', (first, second) => {
    async function used() {
      const traced = make();
      await earlier[first](traced);
      await earlier[second](traced);
      return traced;
    }

    it('throws when that throws', async () => {
      const traced = await used();
      expect(() => traced(failing())).toThrow('down');
    });

    it('returns a value as it is, and a promise as a promise', async () => {
      const traced = await used();
      expect(traced(() => false)).toBe(false);
      await expect(traced(async () => 2)).resolves.toBe(2);
    });
  });
});

it('gives the value of a fallback, and no object, when a method of mixed results throws', async () => {
  const traced = decorate([Fallback({ value: false })], (fn) => fn());
  traced(() => true);
  await traced(async () => true);
  expect(traced(failing())).toBe(false);
});

it('turns a synchronous throw into a rejection when the method has its own retry', async () => {
  const body = failing();
  expect((await settle(decorate([Retryable()], body)())).error.message).toBe('down');
  expect(body).toHaveBeenCalledTimes(3);
});

describe('a refusal of a function that has returned a plain value', () => {
  const rateLimit = { limit: 1, per: '1m' };

  it('is thrown by run() under a rate limit', () => {
    const allowed = () => app.service.run({ name: 'allowed', rateLimit }, () => false);
    expect(allowed()).toBe(false);
    expect(allowed).toThrow(RateLimitError);
  });

  it('is thrown by run() under an open circuit', () => {
    const allowed = () => app.service.run({ name: 'allowed', circuitBreaker: {} }, () => false);
    expect(allowed()).toBe(false);
    app.service.breaker('allowed').open();
    expect(allowed).toThrow(CircuitOpenError);
  });

  it('is thrown by a decorated method', () => {
    const allowed = decorate([RateLimit(rateLimit)], () => false);
    expect(allowed()).toBe(false);
    expect(allowed).toThrow(RateLimitError);
  });

  it("is replaced by run()'s fallback at once", () => {
    const options = { name: 'allowed', rateLimit, fallback: { value: false } };
    expect([app.service.run(options, () => true), app.service.run(options, () => true)]).toEqual([
      true,
      false,
    ]);
  });
});

it.each([
  ['is async', async () => false],
  ['has returned a promise', () => Promise.resolve(false)],
])('rejects when run() refuses a function that %s', async (_name, fn) => {
  const allowed = () => app.service.run({ name: 'allowed', rateLimit: { limit: 1, per: '1m' } }, fn);
  await allowed();
  await expect(allowed()).rejects.toBeInstanceOf(RateLimitError);
});
