import { afterAll, beforeAll } from '@jest/globals';
import { Cluster } from 'ioredis';
import { redisTaskStore } from 'nestjs-timebox/redis';
import { describeWith } from '../support/binaries.js';
import { startRedisCluster, type TestCluster } from '../support/redis-cluster.js';
import { storeContract } from './contract.js';

describeWith('redis-server')('the Redis store on a cluster of three', () => {
  let cluster: TestCluster;
  let count = 0;
  beforeAll(async () => void (cluster = await startRedisCluster()));
  afterAll(() => cluster.close());

  storeContract(() =>
    redisTaskStore({
      connection: new Cluster(cluster.nodes, { lazyConnect: true }),
      prefix: `test${count++}`,
    }),
  );
});
