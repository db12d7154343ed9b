// One slow method behind a TCP microservice, a WebSocket gateway and a timer. Prints what each caller gets.
import type { AddressInfo, Server } from 'node:net';
import { Controller, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { Interval, ScheduleModule } from '@nestjs/schedule';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { sleep, TimeboxModule, Timeout } from 'nestjs-timebox';
import { firstValueFrom, ReplaySubject } from 'rxjs';
import { io } from 'socket.io-client';

const host = '127.0.0.1';
const jobTimeouts = new ReplaySubject<string>(1);

@Injectable()
class Stock {
  async count(): Promise<number> {
    await sleep('1m');
    return 3;
  }

  // A job has no requestTimeout, so it states its own limit.
  @Interval(200)
  @Timeout('100ms', { onTimeout: ({ operation }) => jobTimeouts.next(operation) })
  async recount(): Promise<void> {
    await this.count();
  }
}

@Controller()
class StockController {
  constructor(private readonly stock: Stock) {}

  @MessagePattern('stock.count')
  count(): Promise<number> {
    return this.stock.count();
  }
}

@WebSocketGateway()
class StockGateway {
  constructor(private readonly stock: Stock) {}

  @SubscribeMessage('count')
  count(): Promise<number> {
    return this.stock.count();
  }
}

@Module({
  imports: [TimeboxModule.forRoot({ requestTimeout: '100ms' }), ScheduleModule.forRoot()],
  controllers: [StockController],
  providers: [Stock, StockGateway],
})
class AppModule {}

const app = await NestFactory.create(AppModule, { logger: false });
const service = app.connectMicroservice(
  { transport: Transport.TCP, options: { host, port: 0 } },
  { inheritAppConfig: true },
);
await app.startAllMicroservices();
await app.listen(0, host);

const { port } = service.unwrap<Server>().address() as AddressInfo;
const client = ClientProxyFactory.create({ transport: Transport.TCP, options: { host, port } });
const reply = await firstValueFrom(client.send<unknown>('stock.count', {})).catch((error: unknown) => error);
console.log(`TCP: ${JSON.stringify(reply)}`);
await client.close();

const socket = io(await app.getUrl(), { transports: ['websocket'] });
const exception = await new Promise((resolve) => socket.once('exception', resolve).emit('count'));
console.log(`WebSocket: ${JSON.stringify(exception)}`);
socket.close();

console.log(`Interval: ${await firstValueFrom(jobTimeouts)} timed out`);
await app.close();
