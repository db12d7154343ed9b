// Run by the installed app's own jest, not by this repository's.
import { it } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { AppModule } from './app.module.js';
import { exercise } from './exercise.js';

it('times out, retries and serves metrics', async () => {
  const module = await Test.createTestingModule({ imports: [AppModule] }).compile();
  await exercise(module.createNestApplication());
}, 30_000);
