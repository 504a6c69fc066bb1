// Loads what `skysounder export --to ns3` wrote, and prints the loss at some ranges.
//
//   g++ -std=c++17 ns3_loss.cc -o ns3_loss -lns3-core -lns3-mobility -lns3-propagation -lns3-config-store
//   ./ns3_loss ns3.txt 20 50 100

#include <cmath>
#include <cstdio>
#include <fstream>
#include <string>

#include "ns3/config-store.h"
#include "ns3/constant-position-mobility-model.h"
#include "ns3/propagation-loss-model.h"
#include "ns3/string.h"
#include "ns3/config.h"

using namespace ns3;

// A model that the file does not set would keep ns-3's own defaults, so it is left out.
template <typename Model> Ptr<PropagationLossModel> IfSet(const char* path)
{
    std::ifstream file(path);
    for (std::string line; std::getline(file, line);) {
        if (line.rfind("default " + Model::GetTypeId().GetName() + "::", 0) == 0) {
            return CreateObject<Model>();
        }
    }
    return nullptr;
}

int main(int argc, char* argv[])
{
    if (argc < 3) {
        std::fprintf(stderr, "usage: %s FILE RANGE_M...\n", argv[0]);
        return 2;
    }
    Config::SetDefault("ns3::ConfigStore::Filename", StringValue(argv[1]));
    Config::SetDefault("ns3::ConfigStore::Mode", StringValue("Load"));
    ConfigStore().ConfigureDefaults();

    // In a simulation, chain them with SetNext.
    auto line = IfSet<LogDistancePropagationLossModel>(argv[1]);
    auto shadowing = IfSet<RandomPropagationLossModel>(argv[1]);
    auto fading = IfSet<NakagamiPropagationLossModel>(argv[1]);
    if (!line && !shadowing && !fading) {
        std::fprintf(stderr, "%s: is no file of 'skysounder export --to ns3'\n", argv[1]);
        return 2;
    }

    auto ground = CreateObject<ConstantPositionMobilityModel>();
    auto drone = CreateObject<ConstantPositionMobilityModel>();
    auto gain_db = [&](auto model) { return model ? model->CalcRxPower(0, ground, drone) : 0; };
    std::printf("range_m,loss_db,shadowing_db,fading_variance\n");
    for (int word = 2; word < argc; word++) {
        const int packets = 100000;
        double range_m = std::atof(argv[word]), shadowing_db2 = 0, variance = 0;
        drone->SetPosition(Vector(range_m, 0, 0));
        for (int packet = 0; packet < packets; packet++) {
            shadowing_db2 += std::pow(gain_db(shadowing), 2) / packets;
            variance += std::pow(std::pow(10, gain_db(fading) / 10) - 1, 2) / packets;
        }
        double loss_db = line ? -gain_db(line) : NAN;
        std::printf("%g,%.4f,%.3f,%.5f\n", range_m, loss_db, std::sqrt(shadowing_db2), variance);
    }
}
