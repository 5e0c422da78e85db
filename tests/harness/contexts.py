import asyncio


async def enter_in_own_task(stack, context):
    """A context that holds a task group must be left by the task that entered it, and fixtures end in another."""
    entered, leave = asyncio.get_running_loop().create_future(), asyncio.Event()

    async def hold():
        async with context as value:
            entered.set_result(value)
            await leave.wait()

    task = asyncio.create_task(hold())
    await asyncio.wait([task, entered], return_when=asyncio.FIRST_COMPLETED)
    if task.done():
        task.result()

    async def close():
        leave.set()
        await task

    stack.push_async_callback(close)
    return entered.result()
