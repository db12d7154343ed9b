import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { describe, it } from 'node:test';

describe('the neighbour suites', () => {
  const here = createRequire(import.meta.url);

  it('load the built package', () => {
    assert.match(import.meta.resolve('nestjs-timebox'), /\/dist\/esm\/index\.js$/);
  });

  // MikroORM brings a copy of its own.
  it('share the metadata of its reflect-metadata', () => {
    createRequire(here.resolve('nestjs-timebox'))('reflect-metadata');
    const target = {};
    Reflect.defineMetadata('key', 'value', target);
    here('reflect-metadata');
    assert.equal(Reflect.getMetadata('key', target), 'value');
  });

  for (const name of ['@nestjs/common', '@nestjs/core', 'rxjs', 'typeorm']) {
    it(`share one ${name} with it`, () => {
      assert.equal(here.resolve(name), createRequire(here.resolve('nestjs-timebox')).resolve(name));
    });
  }
});
