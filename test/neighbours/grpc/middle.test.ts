import { describeClientOn } from './client-suites.js';

describeClientOn('grpc-js-middle');
