"""Each player opens one game that best play wins. An illegal move or an error loses."""

from turingarena import AlgorithmError, evaluation, run_algorithm, submission


def play_turn(player, piles):
    moves = []
    player.procedures.move(piles, callbacks=[lambda pile, stones: moves.append((pile, stones))])
    player.check(len(moves) == 1, "take must be called once")
    pile, stones = moves[0]
    player.check(0 <= pile < len(piles) and 0 < stones <= piles[pile], "illegal move")
    piles[pile] -= stones


def winner(names):
    piles = [3, 4, 5]
    paths = [getattr(submission, name) for name in names]
    with run_algorithm(paths[0]) as first, run_algorithm(paths[1]) as second:
        turn = 0
        while any(piles):
            try:
                play_turn((first, second)[turn], piles)
            except AlgorithmError as error:
                print(f"{names[turn]} forfeits: {error.message}")
                break
            print(f"{names[turn]} leaves {piles}")
            turn = 1 - turn
    return names[1 - turn]


goals = {
    f"{names[0]} wins its opening": winner(names) == names[0]
    for names in (("player1", "player2"), ("player2", "player1"))
}
evaluation.data({"goals": goals})
