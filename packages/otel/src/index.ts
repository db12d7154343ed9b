export { TimeboxOtelModule, type OtelOptions } from './otel.module.js';
