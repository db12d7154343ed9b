import assert from 'node:assert/strict';
import { it } from 'node:test';
import { Controller, Get, Inject, Injectable, Scope } from '@nestjs/common';
import { aspectDecorator, remainingTime, Timeout, type JoinPoint } from 'nestjs-timebox';
import { NEST, startApp } from './nest.js';

@Injectable()
class Trail {
  readonly seen: string[] = [];
  around(call: JoinPoint) {
    this.seen.push(call.operation);
    return call.proceed();
  }
}

const limit = async () => Math.ceil(remainingTime() / 1000);

it(`weaves providers of every kind, and a controller, on Nest ${NEST}`, async (t) => {
  const kinds = ['class', 'factory', 'value', 'request', 'requestFactory', 'transient'];
  const types = kinds.map(
    (kind) =>
      ({
        [`${kind}Service`]: class {
          get() {
            return limit();
          }
        },
      })[`${kind}Service`],
  );
  const providers = [
    types[0],
    { provide: types[1], useFactory: async () => new types[1]() },
    { provide: types[2], useValue: new types[2]() },
    { provide: types[3], useClass: types[3], scope: Scope.REQUEST },
    { provide: types[4], useFactory: () => new types[4](), scope: Scope.REQUEST },
    { provide: types[5], useClass: types[5], scope: Scope.TRANSIENT },
    { provide: 'all', inject: types, useFactory: (...all: unknown[]) => all },
  ];
  @Controller()
  class Routes {
    constructor(@Inject('all') private readonly all: any[]) {}
    @Get() async get() {
      return Promise.all(this.all.map((each) => each.get()));
    }
  }
  const weave = [
    { classes: ['*Service', Routes], use: [aspectDecorator(Trail)()] },
    { classes: '*Service', use: [Timeout('5s')] },
  ];
  const { app, url } = await startApp(t, {
    controllers: [Routes],
    providers: [Trail, ...providers],
    timebox: { weave },
  });
  assert.deepEqual(await (await fetch(url)).json(), Array(6).fill(5));
  assert.deepEqual(app.get(Trail).seen, ['Routes.get', ...kinds.map((kind) => `${kind}Service.get`)]);
});
