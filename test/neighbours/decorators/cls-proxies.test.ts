import assert from 'node:assert/strict';
import { it } from 'node:test';
import { Injectable } from '@nestjs/common';
import { ClsModule } from 'nestjs-cls';
import { aspectDecorator } from 'nestjs-timebox';
import { startBoundApp } from '../support/bound-app.js';

@Injectable()
class DenyAspect {
  around(): never {
    throw new Error('denied');
  }
}

@Injectable()
class Orders {
  list() {}
}

function start(options: object, except: string[]) {
  const useFactory = () => ({ open: () => 'secret' });
  return startBoundApp({
    bind: false,
    imports: [
      ClsModule.forRoot({ global: true }),
      ClsModule.forFeatureAsync({ provide: 'TENANT', useFactory, ...options }),
    ],
    providers: [DenyAspect, Orders],
    timebox: {
      weave: [{ classes: ['TEN*', 'CLS_*', 'Orders'], except, use: [aspectDecorator(DenyAspect)()] }],
    },
  });
}

for (const options of [{}, { strict: true }, { type: 'function' }]) {
  it(`stops the boot for an aspect on a proxy of nestjs-cls with a text token: ${JSON.stringify(options)}`, async () => {
    await assert.rejects(start(options, []), /weave cannot reach TENANT, since its provider gives a proxy/);

    const { app } = await start(options, ['TENANT.*']);
    assert.throws(() => app.get(Orders).list(), /denied/);
    await app.close();
  });
}
