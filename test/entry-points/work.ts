import { Injectable, type CanActivate } from '@nestjs/common';
import { currentSignal, sleep, Timeout } from 'nestjs-timebox';

export const TIMED_OUT = { status: 'error', message: 'The request timed out', code: 'TIMEOUT' };

/** The signals of the handlers that have called `hang`, in order. */
export const signals: AbortSignal[] = [];

export async function hang(): Promise<string> {
  signals.push(currentSignal());
  await sleep('1m');
  return 'late';
}

@Injectable()
export class SlowGuard implements CanActivate {
  @Timeout(20)
  async canActivate() {
    await sleep('1m');
    return true;
  }
}
