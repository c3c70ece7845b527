-- Builds trees, closures and strings, and keeps the latest of them. usage: trees.lua SIZE
local function tree(depth, label)
    if depth == 0 then return { text = "leaf " .. label } end
    return { tree(depth - 1, label * 2), tree(depth - 1, label * 2 + 1) }
end

local function leaves(node)
    return coroutine.wrap(function()
        local function visit(at)
            if at.text then return coroutine.yield(at.text) end
            visit(at[1])
            visit(at[2])
        end
        visit(node)
    end)
end

local kept, sum = {}, 0
for round = 1, tonumber(arg[1]) * 20 do
    kept[round % 200 + 1] = tree(7, round)
    local texts = {}
    for text in leaves(kept[round * 7 % 200 + 1] or tree(2, 1)) do
        texts[#texts + 1] = text:upper()
    end
    local joined = table.concat(texts, ",")
    for i = 1, #joined, 16 do sum = (sum * 31 + joined:byte(i)) % 1000000007 end
    if round % 100 == 0 then print(round, #joined, sum) end
end
print(sum)
