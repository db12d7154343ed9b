import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { describe, it } from 'node:test';

describe('the neighbour suites', () => {
  const here = createRequire(import.meta.url);

  it('load the built package', () => {
    assert.match(import.meta.resolve('nestjs-timebox'), /\/dist\/esm\/index\.js$/);
  });

  for (const name of ['@nestjs/common', '@nestjs/core', 'reflect-metadata', 'rxjs', 'typeorm']) {
    it(`share one ${name} with it`, () => {
      assert.equal(here.resolve(name), createRequire(here.resolve('nestjs-timebox')).resolve(name));
    });
  }
});
