import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';
import { exercise } from './exercise.js';

void NestFactory.create(AppModule, { logger: ['error', 'warn'] })
  .then(exercise)
  .then(() => console.log('exercised'));
