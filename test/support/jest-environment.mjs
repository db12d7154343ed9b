import { runInContext } from 'node:vm';
import { TestEnvironment } from 'jest-environment-node';

/** None that fake timers replace. */
const BUILT_INS = 'Array JSON Map Math Number Object Promise Reflect Set String Symbol WeakMap WeakSet';

/** In Jest's sandbox each read of a global is slow. A constant of the same name is not, and simulations run five times as fast. */
export default class extends TestEnvironment {
  constructor(...args) {
    super(...args);
    runInContext(`const { ${BUILT_INS.replaceAll(' ', ', ')} } = globalThis;`, this.getVmContext());
  }
}
