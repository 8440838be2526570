-- A configuration for memcached's own proxy that keeps two copies of every item.
--
--   POOL_A=10.0.0.1:11211,10.0.0.2:11211 POOL_B=10.0.1.1:11211 memcached -o proxy_config=examples/twoCopies.lua

local function pool(variable)
    local backends = {}
    for host, port in string.gmatch(assert(os.getenv(variable), variable .. " is not set"), "([^,]+):(%d+)") do
        table.insert(backends, mcp.backend(variable .. host .. port, host, tonumber(port)))
    end
    return mcp.pool(backends)
end

function mcp_config_pools()
    return { a = pool("POOL_A"), b = pool("POOL_B") }
end

local function is_read(request)
    local command = request:command()
    return command == mcp.CMD_GET or command == mcp.CMD_GETS or (command == mcp.CMD_MG and not request:has_flag("T"))
end

local function handler(context, to)
    -- Pool A answers. Pool B does where A has nothing, or fails.
    local function read(request)
        local first = context:enqueue_and_wait(request, to.a)
        if first:hit() then return first end
        local second = context:enqueue_and_wait(request, to.b)
        if second:ok() then return second end
        return first
    end

    -- Both pools get a write, and it succeeds while one of them is there.
    local function write(request)
        local first = context:enqueue_and_wait(request, to.a)
        local second = context:enqueue_and_wait(request, to.b)
        if not first:ok() then return second end
        -- Each pool has cas tokens of its own. A copy that no longer matches must not be served later.
        if second:ok() and second:code() ~= first:code() then
            context:enqueue_and_wait(mcp.request("md " .. request:key() .. "\r\n"), to.repair)
        end
        return first
    end

    return function(request)
        if is_read(request) then return read(request) end
        return write(request)
    end
end

function mcp_config_routes(pools)
    local route = mcp.funcgen_new()
    local to = { a = route:new_handle(pools.a), b = route:new_handle(pools.b), repair = route:new_handle(pools.b) }
    route:ready({ f = handler, a = to })
    mcp.attach(mcp.CMD_ANY_STORAGE, route)
end
