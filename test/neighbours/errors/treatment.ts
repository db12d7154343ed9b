import 'reflect-metadata';
import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import { Logger } from '@nestjs/common';
import { CircuitBreaker, CircuitOpenError, Fallback, isTransient, Retryable } from 'nestjs-timebox';

Logger.overrideLogger(false);

/** What the policies do with each kind of error, by default. */
const TREATMENTS = {
  'a client error': { attempts: 1, fallsBack: false, opensCircuit: false, transient: false },
  'a cancellation': { attempts: 1, fallsBack: false, opensCircuit: false, transient: false },
  'a healthy answer': { attempts: 3, fallsBack: true, opensCircuit: false, transient: false },
  transient: { attempts: 3, fallsBack: true, opensCircuit: true, transient: true },
  unknown: { attempts: 3, fallsBack: true, opensCircuit: true, transient: false },
};

export type Kind = keyof typeof TREATMENTS;

export async function errorOf(work: () => unknown): Promise<unknown> {
  try {
    await work();
  } catch (error) {
    return error;
  }
  assert.fail('It did not fail');
}

async function treatmentOf(error: unknown) {
  let attempts = 0;
  class Client {
    @Retryable({ delay: 0 })
    async retried(): Promise<void> {
      attempts++;
      throw error;
    }

    @Fallback(() => true)
    async rescued(): Promise<boolean> {
      throw error;
    }

    @CircuitBreaker()
    async guarded(): Promise<void> {
      throw error;
    }
  }
  const client = new Client();
  assert.equal(await errorOf(() => client.retried()), error);
  for (let call = 0; call < 10; call++) assert.equal(await errorOf(() => client.guarded()), error);
  return {
    attempts,
    fallsBack: await client.rescued().catch(() => false),
    opensCircuit: (await errorOf(() => client.guarded())) instanceof CircuitOpenError,
    transient: isTransient(error),
  };
}

/** Runs `work`, which must fail, and checks what each policy does with its error, bare and as a `cause`. */
export async function assertFailsAs(kind: Kind, work: () => unknown): Promise<void> {
  const error = await errorOf(work);
  // A cancellation is one only while nobody has wrapped it.
  const forms = kind === 'a cancellation' ? [error] : [error, new Error('wrapped', { cause: error })];
  for (const form of forms) {
    const actual = await treatmentOf(form);
    const message = `Not treated as ${kind}: ${inspect(actual)}\n${inspect(form, { depth: 3 }).slice(0, 2000)}`;
    assert.deepEqual(actual, TREATMENTS[kind], message);
  }
}
