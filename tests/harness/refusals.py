import pytest
from asyncua import ua

from twin.models.errors import RefusedError


async def refusal(request):
    """The name of the status with which a request is refused."""
    with pytest.raises(RefusedError) as refused:
        await request
    return ua.StatusCode(refused.value.status).name
