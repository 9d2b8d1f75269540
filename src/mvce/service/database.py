from prefect.server.database import provide_database_interface


async def prepare() -> None:
    await provide_database_interface().create_db()
