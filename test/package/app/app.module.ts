import { Controller, Get, Injectable, Module } from '@nestjs/common';
import { currentAttempt, currentSignal, Retryable, sleep, TimeboxModule, Timeout } from 'nestjs-timebox';

@Injectable()
export class StockService {
  lastSignal?: AbortSignal;

  @Timeout('50ms')
  async slow(): Promise<void> {
    this.lastSignal = currentSignal();
    await sleep('1 minute');
  }

  @Retryable({ maxAttempts: 3, delay: '1ms' })
  async flaky(): Promise<{ attempt: number }> {
    if (currentAttempt() < 3) throw new Error('Not yet');
    return { attempt: currentAttempt() };
  }
}

@Controller()
class StockController {
  constructor(private readonly stock: StockService) {}

  @Get('slow')
  slow() {
    return this.stock.slow();
  }

  @Get('flaky')
  flaky() {
    return this.stock.flaky();
  }
}

@Module({
  imports: [TimeboxModule.forRoot({ requestTimeout: '20s', metrics: { path: '/metrics' } })],
  controllers: [StockController],
  providers: [StockService],
})
export class AppModule {}
