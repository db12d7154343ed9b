import { Module } from '@nestjs/common';
import { TimeboxConfigError } from '../../core/src/index.js';
import { APPLICATION, OwnModule, type Application } from '../../nest/src/index.js';
import { Checks } from './checks.js';
import { TimeboxHealthIndicator } from './indicator.js';
import { loadAnswer } from './terminus.js';

async function open(application?: Application): Promise<TimeboxHealthIndicator> {
  if (!application)
    throw new TimeboxConfigError('TimeboxHealthModule needs TimeboxModule in the root module');
  return new Checks(application.runtime, await loadAnswer());
}

/** Provides the {@link TimeboxHealthIndicator}. Import it beside `TerminusModule`. */
@OwnModule()
@Module({
  providers: [
    { provide: TimeboxHealthIndicator, inject: [{ token: APPLICATION, optional: true }], useFactory: open },
  ],
  exports: [TimeboxHealthIndicator],
})
export class TimeboxHealthModule {}
