export { scopeInterceptor } from './scope-interceptor.js';
