import { EventEmitter, once } from 'node:events';
import { Controller, Get, Injectable, UseGuards } from '@nestjs/common';
import { CircuitOpenError, currentSignal, Fallback, NoTimeout, Retryable, Timeout } from 'nestjs-timebox';

const hang = () => new Promise<never>(() => undefined);

@Injectable()
class SlowGuard {
  @Timeout(20) async canActivate() {
    return hang();
  }
}

@Injectable()
class RefusedGuard {
  canActivate(): never {
    throw new CircuitOpenError('sessions', 2000);
  }
}

@Controller()
export class Routes {
  /** Emits `began` and `aborted` for the route `waiting`. */
  readonly waiter = new EventEmitter();

  @Get('bug') bug() {
    throw new Error('broken');
  }
  @Get('undecorated') async undecorated() {
    return hang();
  }
  @Get('decorated') @Timeout(20) async decorated() {
    return hang();
  }
  @Get('retried') async retried() {
    return this.lookUp();
  }
  @Get('recovered') @Fallback(() => 'stale') @Timeout(20) async recovered(): Promise<string> {
    return hang();
  }
  @Get('refused') refused() {
    throw new CircuitOpenError('prices', 2000);
  }
  @Get('slow-guard') @UseGuards(SlowGuard) slowGuard() {}
  @Get('refused-guard') @UseGuards(RefusedGuard) refusedGuard() {}

  @Get('waiting') @NoTimeout() async waiting() {
    const signal = currentSignal();
    this.waiter.emit('began');
    await once(signal, 'abort');
    this.waiter.emit('aborted');
    signal.throwIfAborted();
  }

  @Retryable({ maxAttempts: 2, delay: 1 }) @Timeout(20) async lookUp() {
    return hang();
  }
}
