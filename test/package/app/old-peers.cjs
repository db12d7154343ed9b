// Each adapter says which version it needs of the old package beside it.
const assert = require('node:assert/strict');
const { NestFactory } = require('@nestjs/core');
const { TimeboxModule } = require('nestjs-timebox');
const { bindPool } = require('nestjs-timebox/pg');
const { redisStateStore } = require('nestjs-timebox/redis');
const { WorkerPoolModule } = require('nestjs-timebox/workers');
const { Pool } = require('pg');

assert.throws(() => bindPool(new Pool()), /needs pg 8.11.0 or later, but 8.8.0 is installed/);
assert.throws(
  () => redisStateStore({ connection: { host: '127.0.0.1', port: 1 } }),
  /needs ioredis 5.+ but 4\./,
);
const imports = [TimeboxModule.forRoot(), WorkerPoolModule.register({ filename: __filename })];
const boot = NestFactory.createApplicationContext(
  { module: class {}, imports },
  { logger: false, abortOnError: false },
);
void assert.rejects(boot, /needs piscina 5.0.0 or later, but 4\./).then(() => console.log('exercised'));
