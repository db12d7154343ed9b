import assert from 'node:assert/strict';
import { decoratedService, startApplication } from '../contenders/nest.mjs';
import { timeSucceedingCalls } from '../harness/call-loop.mjs';
import { libraryUrl } from '../harness/library.mjs';

async function protect(method, decorators, metadata, passes) {
  const type = await decoratedService(method, decorators);
  const app = await startApplication({ ...metadata, providers: [type, ...(metadata.providers ?? [])] });
  const service = app.get(type);
  return {
    call: (argument) => service.work(argument),
    verify: (calls) => assert.equal(passes?.count ?? calls, calls),
    close: () => app.close(),
  };
}

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: 'time for a call of an async method through one aspect that only counts and proceeds',
  unit: 'ns',
  subject: 'timebox',
  contenders: {
    bare: { description: 'no aspect', protect: (method) => protect(method, [], {}) },
    timebox: {
      description: 'an aspect, with a join point for each call',
      async protect(method) {
        const { aspectDecorator, TimeboxModule } = await import(libraryUrl());
        const passes = { count: 0 };
        class PassThrough {
          around(call) {
            passes.count++;
            return call.proceed();
          }
        }
        const metadata = { imports: [TimeboxModule.forRoot()], providers: [PassThrough] };
        return protect(method, [aspectDecorator(PassThrough)()], metadata, passes);
      },
    },
    'toss-nestjs-aop': {
      description: 'a lazy decorator of @toss/nestjs-aop',
      async protect(method) {
        const { AopModule, Aspect, createDecorator } = await import('@toss/nestjs-aop');
        const [key, passes] = [Symbol('pass-through'), { count: 0 }];
        class PassThrough {
          wrap({ method: proceed }) {
            return (...args) => {
              passes.count++;
              return proceed(...args);
            };
          }
        }
        Aspect(key)(PassThrough);
        return protect(
          method,
          [createDecorator(key)],
          { imports: [AopModule], providers: [PassThrough] },
          passes,
        );
      },
    },
  },
  targets: [{ atMost: 1, of: 'toss-nestjs-aop' }],
  measure: timeSucceedingCalls,
};
