import assert from 'node:assert/strict';
import { it } from 'node:test';
import { Controller, ForbiddenException, Get, Injectable } from '@nestjs/common';
import { createObserveModule } from '@nestjs/observe';
import { aspectDecorator, remainingTime, TimeboxService, Timeout } from 'nestjs-timebox';
import { NEST, startApp } from './nest.js';

@Injectable()
class DenyAspect {
  around(): never {
    throw new ForbiddenException();
  }
}
const Deny = aspectDecorator(DenyAspect);

it(
  `keeps woven aspects and policies under @nestjs/observe, on Nest ${NEST}`,
  { skip: NEST === 10 },
  async (t) => {
    @Injectable()
    class VaultService {
      async secret() {
        return 'secret';
      }
      async limit() {
        return Math.ceil(remainingTime() / 60_000);
      }
    }
    @Controller()
    class VaultController {
      constructor(private readonly vault: VaultService) {}

      @Get('handler')
      secret() {
        return 'secret';
      }
      @Get('service')
      throughService() {
        return this.vault.secret();
      }
      @Get('limit')
      limit() {
        return this.vault.limit();
      }
    }
    const weave = [
      { classes: 'Vault*', methods: 'secret', use: [Deny()] },
      { classes: 'VaultService', use: [Timeout('5m')] },
    ];
    const { app, url } = await startApp(t, {
      controllers: [VaultController],
      providers: [VaultService, DenyAspect],
      timebox: { weave },
      nest: { instrument: createObserveModule().ObserveInstrument },
    });

    for (const path of ['handler', 'service']) assert.equal((await fetch(`${url}/${path}`)).status, 403);
    assert.equal(await (await fetch(`${url}/limit`)).text(), '5');
    const listed = app.get(TimeboxService).describe();
    assert.deepEqual(listed.map(({ operation }) => operation).sort(), [
      'VaultController.secret',
      'VaultService.limit',
      'VaultService.secret',
    ]);
  },
);
