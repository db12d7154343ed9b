import { describeClientOn } from './client-suites.js';

describeClientOn('grpc-js-oldest');
